// A program that wants only the log.
package main

import (
	"fmt"
	"log"

	"github.com/tsink/tsink-go/wal"
)

func main() {
	l, _, err := wal.Open("log", wal.Options{}, nil)
	check(err)
	seq, err := l.Append(1, []byte("hello"))
	check(err)
	_, err = l.Commit(seq)
	check(err)
	check(l.Close())

	var replayed string
	l, _, err = wal.Open("log", wal.Options{}, func(r wal.Record) error {
		replayed += string(r.Data)
		return nil
	})
	check(err)
	check(l.Close())
	if replayed != "hello" {
		log.Fatalf("replayed %q", replayed)
	}
	fmt.Println("logged and replayed", replayed)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
