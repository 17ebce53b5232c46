//go:build unix

package bench

import (
	"context"
	"io"

	"github.com/anacrolix/torrent/metainfo"
	"github.com/anacrolix/torrent/storage"
)

// unsynced gives the torrent the durability of COPACC's cache. Its file storage
// would call msync for every piece, and COPACC syncs no chunk.
type unsynced struct{ storage.ClientImpl }

// unsyncedPiece is all of a file storage's piece but its Flush.
type unsyncedPiece struct {
	storage.PieceImpl
	io.WriterTo
}

func (u unsynced) OpenTorrent(ctx context.Context, info *metainfo.Info, hash metainfo.Hash) (storage.TorrentImpl, error) {
	opened, err := u.ClientImpl.OpenTorrent(ctx, info, hash)
	synced := opened.Piece
	opened.Piece = func(p metainfo.Piece) storage.PieceImpl {
		piece := synced(p)
		return unsyncedPiece{piece, piece.(io.WriterTo)}
	}
	return opened, err
}
