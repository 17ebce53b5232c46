// Package formats holds what every later version must still work with: the Go API
// and the nodes of release 1, and a data directory and messages of format 1. Its
// fixtures are never changed. A new format gets fixtures of its own, by -record
// under a new name.
package formats

import (
	"encoding/json"
	"errors"
	"flag"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/copacc/copacc/wire"
)

var record = flag.Bool("record", false, "write the fixtures that are missing")

// recording reports whether a fixture is to be written now.
func recording(path string) bool {
	_, err := os.Stat(path)
	return *record && errors.Is(err, fs.ErrNotExist)
}

// recorded is one message in binary, and what it means.
type recorded struct {
	Type    string          `json:"type"`
	Binary  []byte          `json:"binary"`
	Meaning json.RawMessage `json:"meaning"`
}

// recordFields records a message with all fields set, and one for each choice of a oneof.
func recordFields(kind protoreflect.MessageType) (all []recorded) {
	fields := kind.Descriptor().Fields()
	whole := kind.New()
	emit := func(m protoreflect.Message) {
		binary, _ := proto.Marshal(m.Interface())
		meaning, _ := protojson.Marshal(m.Interface())
		all = append(all, recorded{string(kind.Descriptor().FullName()), binary, meaning})
	}
	for i := range fields.Len() {
		field, m := fields.Get(i), whole
		if field.ContainingOneof() != nil {
			m = kind.New()
		}
		switch {
		case field.IsList():
			list := m.Mutable(field).List()
			list.Append(nonzero(field, list.NewElement()))
		case !field.IsMap():
			m.Set(field, nonzero(field, m.NewField(field)))
		}
		if m != whole {
			emit(m)
		}
	}
	emit(whole)
	return all
}

// nonzero returns a value that depends on the field's number, given its zero.
func nonzero(field protoreflect.FieldDescriptor, zero protoreflect.Value) protoreflect.Value {
	n := int32(field.Number())
	switch zero.Interface().(type) {
	case bool:
		return protoreflect.ValueOfBool(true)
	case int32:
		return protoreflect.ValueOfInt32(-n)
	case int64:
		return protoreflect.ValueOfInt64(int64(-n))
	case uint32:
		return protoreflect.ValueOfUint32(uint32(n))
	case uint64:
		return protoreflect.ValueOfUint64(uint64(n))
	case float32:
		return protoreflect.ValueOfFloat32(float32(n))
	case float64:
		return protoreflect.ValueOfFloat64(float64(n))
	case string:
		return protoreflect.ValueOfString(string(field.Name()))
	case []byte:
		return protoreflect.ValueOfBytes([]byte{byte(n)})
	case protoreflect.EnumNumber:
		return protoreflect.ValueOfEnum(field.Enum().Values().Get(field.Enum().Values().Len() - 1).Number())
	}
	return zero // an empty message
}

func TestMessagesOfVersion1KeepTheirMeaning(t *testing.T) {
	const path = "testdata/messages-1.jsonl"
	if recording(path) {
		var lines []string
		protoregistry.GlobalTypes.RangeMessages(func(kind protoreflect.MessageType) bool {
			if kind.Descriptor().ParentFile().Package() == "copacc.v1" {
				for _, r := range recordFields(kind) {
					line, _ := json.Marshal(r)
					lines = append(lines, string(line)+"\n")
				}
			}
			return true
		})
		slices.Sort(lines)
		must(t, os.WriteFile(path, []byte(strings.Join(lines, "")), 0o644))
	}
	text, err := os.ReadFile(path)
	must(t, err)
	for line := range strings.Lines(string(text)) {
		var r recorded
		must(t, json.Unmarshal([]byte(line), &r))
		kind, err := protoregistry.GlobalTypes.FindMessageByName(protoreflect.FullName(r.Type))
		must(t, err)
		got, want := kind.New().Interface(), kind.New().Interface()
		if err := errors.Join(proto.Unmarshal(r.Binary, got), protojson.Unmarshal(r.Meaning, want)); err != nil || !proto.Equal(got, want) {
			t.Errorf("a %s that meant %s now reads as %v, %v", r.Type, r.Meaning, got, err)
		}
	}
}

func TestASignatureOfVersion1StillVerifies(t *testing.T) {
	const path = "testdata/signed-1.bin"
	want := &wire.Page{Number: 7, Chunks: []byte{1}, Cids: [][]byte{wire.Sum([]byte("chunk")).Bytes()}}
	if recording(path) {
		key, _, err := crypto.GenerateEd25519Key(nil)
		must(t, err)
		signed, err := wire.Sign(key, want)
		must(t, err)
		frame, err := wire.AppendMessage(nil, signed)
		must(t, errors.Join(err, os.WriteFile(path, frame, 0o644)))
	}
	file, err := os.Open(path)
	must(t, err)
	defer file.Close()
	var signed wire.Signed
	var got wire.Page
	must(t, wire.ReadMessage(file, &signed, wire.MaxSmallMessage))
	if _, err := signed.Open(&got); err != nil || !proto.Equal(&got, want) {
		t.Errorf("it opens as %v, %v", &got, err)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
