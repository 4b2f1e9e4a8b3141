// A program that wants only the compression.
package main

import (
	"fmt"
	"log"
	"slices"

	"github.com/tsink/tsink-go/codec"
)

func main() {
	in := codec.Column{Kind: codec.Int, Bits: []uint64{3, 1, 4, 1, 5}}
	data := new(codec.Encoder).Values(nil, in)
	out := codec.Column{Kind: codec.Int}
	if err := new(codec.Decoder).Values(&out, data, 5, 0, 5); err != nil || !slices.Equal(in.Bits, out.Bits) {
		log.Fatalf("decoded %v: %v", out.Bits, err)
	}
	fmt.Println("encoded and decoded", out.Bits)
}
