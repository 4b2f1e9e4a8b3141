package codec_test

import (
	"fmt"
	"log"
	"math"

	"github.com/tsink/tsink-go/codec"
)

func Example() {
	// A thousand readings, ten seconds apart, that rise by 0.1 now and then.
	var times []int64
	readings := codec.Column{Kind: codec.Float}
	for i := range 1000 {
		times = append(times, 1_700_000_000+int64(i)*10)
		readings.Bits = append(readings.Bits, math.Float64bits(float64(200+i/50)/10))
	}
	var e codec.Encoder
	timeBytes, valueBytes := e.Times(nil, times), e.Values(nil, readings)
	fmt.Println(len(timeBytes)+len(valueBytes), "bytes")

	// Read back half a minute.
	var d codec.Decoder
	found, from, err := d.TimesBetween(nil, timeBytes, 1000, 1_700_004_990, 1_700_005_010)
	if err != nil {
		log.Fatal(err)
	}
	values := codec.Column{Kind: codec.Float}
	if err := d.Values(&values, valueBytes, 1000, from, from+len(found)); err != nil {
		log.Fatal(err)
	}
	for i, t := range found {
		fmt.Println(t, math.Float64frombits(values.Bits[i]))
	}
	// Output:
	// 18 bytes
	// 1700004990 20.9
	// 1700005000 21
	// 1700005010 21
}
