//go:build unix

package bench

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/anacrolix/torrent"
	"github.com/anacrolix/torrent/bencode"
	"github.com/anacrolix/torrent/metainfo"
	"github.com/anacrolix/torrent/storage"
)

// makeTorrent describes a file in pieces of COPACC's chunk size.
func makeTorrent(b *testing.B, file string) string {
	info := metainfo.Info{PieceLength: 256 << 10}
	if err := info.BuildFromFilePath(file); err != nil {
		b.Fatal(err)
	}
	path := filepath.Join(b.TempDir(), "film.torrent")
	if err := os.WriteFile(path, bencode.MustMarshal(metainfo.MetaInfo{InfoBytes: bencode.MustMarshal(info)}), 0o600); err != nil {
		b.Fatal(err)
	}
	return path
}

// openTorrent starts a client on loopback TCP alone, with files in dir.
func openTorrent(description, dir string) (*torrent.Client, *torrent.Torrent, error) {
	config := torrent.NewDefaultClientConfig()
	config.DefaultStorage = unsynced{storage.NewFileOpts(storage.NewFileClientOpts{ClientBaseDir: dir, PieceCompletion: storage.NewMapPieceCompletion()})}
	config.SetListenAddr("127.0.0.1:0")
	config.NoDHT, config.DisableTrackers, config.DisablePEX, config.NoDefaultPortForwarding = true, true, true, true
	config.DisableUTP, config.DisableIPv6, config.DisableWebtorrent, config.DisableWebseeds, config.Seed = true, true, true, true, true
	config.HeaderObfuscationPolicy = torrent.HeaderObfuscationPolicy{}
	config.MaxAllocPeerRequestDataPerConn = 64 * mib // it stalls with the default
	client, err := torrent.NewClient(config)
	if err != nil {
		return nil, nil, err
	}
	t, err := client.AddTorrentFromFile(description)
	return client, t, err
}

// seed takes the description and the directory, and prints its address.
func seed(args []string) error {
	client, t, err := openTorrent(args[0], args[1])
	if err != nil {
		return err
	}
	<-t.Complete().On()
	fmt.Println(client.ListenAddrs()[0])
	return untilDismissed()
}

// leech takes "whole" or "bytes", the description, a directory and the seeders.
// It prints MB/s, or the milliseconds to the first byte and to one after a seek.
func leech(args []string) error {
	_, t, err := openTorrent(args[1], args[2])
	if err != nil {
		return err
	}
	var seeders []torrent.PeerInfo
	for _, address := range args[3:] {
		seeders = append(seeders, torrent.PeerInfo{Addr: torrent.StringAddr(address), Trusted: true})
	}
	reader := t.NewReader()
	began := time.Now()
	t.AddPeers(seeders)
	if args[0] == "whole" {
		t.DownloadAll()
		n, err := drain(reader)
		if err != nil {
			return err
		}
		fmt.Println(megabytesPerSecond(n, time.Since(began)))
		return untilDismissed()
	}
	// Responsive hands out bytes before their piece is checked, as players have it.
	reader.SetResponsive()
	var waits []float64
	for _, offset := range []int64{0, t.Length() / 2} {
		if _, err := reader.Seek(offset, io.SeekStart); err != nil {
			return err
		}
		if _, err := io.ReadFull(reader, make([]byte, 1)); err != nil {
			return err
		}
		waits = append(waits, milliseconds(time.Since(began)))
		time.Sleep(pauseBeforeSeek)
		began = time.Now()
	}
	fmt.Println(waits[0], waits[1])
	return nil
}
