package blockfile_test

import (
	"bytes"
	"fmt"
	"log"
	"strings"

	"github.com/tsink/tsink-go/binio/blockfile"
)

func Example() {
	const words, salt = 0, 42
	var disk bytes.Buffer
	w := blockfile.NewWriter(&disk, "DICT", 1, salt)
	w.AddBlock(words, []byte("ant"), []byte("ant bee cat"))
	w.AddBlock(words, []byte("dog"), []byte("dog eel fox"))
	size, _, err := w.Finish()
	if err != nil {
		log.Fatal(err)
	}

	f, err := blockfile.Open(bytes.NewReader(disk.Bytes()), size, "animals", "DICT", 1, salt, blockfile.NewCache(1<<20))
	if err != nil {
		log.Fatal(err)
	}
	defer f.Release()
	section, err := blockfile.NewSection(f, words, func(_ int, data []byte) (*[]string, int, error) {
		list := strings.Fields(string(data))
		return &list, len(data) + 16*len(list), nil
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(section.Get(section.Search([]byte("eel"))))
	// Output: &[dog eel fox] <nil>
}
