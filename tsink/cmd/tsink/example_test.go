package main

import (
	"context"
	"io"
	"os"
	"strings"
)

// The two calls are 'tsink import -d DIR -' and 'tsink query -d DIR temp'.
func Example() {
	dir, err := os.MkdirTemp("", "tsink")
	must(err)
	defer os.RemoveAll(dir)

	sheet := strings.NewReader("Datum;Ort;temp\n14.03.2024;Köln;11,5\n15.03.2024;Köln;13,25\n")
	run(context.Background(), []string{"import", "-d", dir, "-"}, sheet, io.Discard, io.Discard)
	run(context.Background(), []string{"query", "-d", dir, "temp"}, nil, os.Stdout, os.Stderr)
	// Output:
	// temp{Ort="Köln"}
	//   2024-03-14T00:00:00Z  11.5
	//   2024-03-15T00:00:00Z  13.25
}
