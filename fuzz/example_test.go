package fuzz_test

import (
	"errors"
	"fmt"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec"
)

// What each target asks of its decoder: bytes that no encoder wrote are an error, not a panic.
func Example() {
	var d codec.Decoder
	_, err := d.Times(nil, []byte{0xff, 0xff, 0xff}, codec.MaxPoints)
	fmt.Println(errors.Is(err, binio.ErrCorrupt))
	// Output: true
}
