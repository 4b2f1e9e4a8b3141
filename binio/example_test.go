package binio_test

import (
	"encoding/binary"
	"fmt"

	"github.com/tsink/tsink-go/binio"
)

func Example() {
	body := binio.AppendString(nil, "temperature")
	body = binary.AppendVarint(body, -40)
	file := binio.Seal("DEMO", 1, body)

	body, err := binio.Unseal("demo.bin", file, "DEMO", 1)
	if err != nil {
		fmt.Println(err)
		return
	}
	d := binio.NewDecoder(body)
	name, value := d.Text(), d.Varint()
	fmt.Println(name, value, d.Finish())

	file[10] ^= 1
	_, err = binio.Unseal("demo.bin", file, "DEMO", 1)
	fmt.Println(err)
	// Output:
	// temperature -40 <nil>
	// corrupt data in demo.bin at offset 21: checksum mismatch
}
