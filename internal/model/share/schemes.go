package share

import "github.com/copacc/copacc/internal/model/cost"

// For returns the policy whose cost the scheme describes.
func For(scheme cost.Scheme) Policy {
	switch scheme {
	case cost.SBatch, cost.SuffixMulticast:
		return SBatch{}
	case cost.UPatch:
		return UPatch{}
	case cost.MPatch:
		return MPatch{}
	case cost.MMerge:
		return MMerge{}
	case cost.Tapping:
		return Tapping{}
	default:
		return Unicast{}
	}
}
