package wal_test

import (
	"fmt"
	"log"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/wal"
)

func Example() {
	disk := vfs.NewMem()
	l, _, err := wal.Open("wal", wal.Options{FS: disk}, nil)
	if err != nil {
		log.Fatal(err)
	}
	seq, err := l.Append(1, []byte("committed"))
	if err == nil {
		_, err = l.Commit(seq)
	}
	if err == nil {
		_, err = l.Append(1, []byte("not committed"))
	}
	if err != nil {
		log.Fatal(err)
	}

	afterPowerCut := disk.Crash(vfs.LoseUnsynced, 0)
	l, _, err = wal.Open("wal", wal.Options{FS: afterPowerCut}, func(r wal.Record) error {
		fmt.Println(r.Seq, string(r.Data))
		return nil
	})
	if err == nil {
		err = l.Close()
	}
	if err != nil {
		log.Fatal(err)
	}
	// Output: 1 committed
}
