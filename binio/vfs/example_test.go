package vfs_test

import (
	"fmt"
	"log"

	"github.com/tsink/tsink-go/binio/vfs"
)

func Example() {
	mem := vfs.NewMem()
	if err := vfs.Replace(mem, "replaced", []byte("safe")); err != nil {
		log.Fatal(err)
	}
	// This syncs the bytes, but not the directory that names them.
	if err := vfs.WriteFile(mem, "written", []byte("at risk")); err != nil {
		log.Fatal(err)
	}
	fmt.Println(mem.List("."))
	fmt.Println(mem.Crash(vfs.LoseUnsynced, 0).List("."))
	// Output:
	// [replaced written] <nil>
	// [replaced] <nil>
}
