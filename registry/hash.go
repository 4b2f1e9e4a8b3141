package registry

import (
	"math/bits"
	"math/rand/v2"
)

// These hashes never leave the process, and their random keys keep input from
// being chosen to collide. They multiply and fold in the manner of wyhash,
// which on strings as short as labels costs half of a call into hash/maphash.
var hashKey = [3]uint64{rand.Uint64(), rand.Uint64(), rand.Uint64()}

func mix(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
}

func load32(s string) uint64 {
	_ = s[3]
	return uint64(uint32(s[0]) | uint32(s[1])<<8 | uint32(s[2])<<16 | uint32(s[3])<<24)
}

func load64(s string) uint64 {
	_ = s[7]
	return uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
		uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
}

func hashString(s string, seed uint64) uint64 {
	var a, b uint64
	n := len(s)
	seed += uint64(n) * hashKey[2]
	switch {
	case n > 16:
		for rest := s; len(rest) > 16; rest = rest[16:] {
			seed = mix(load64(rest)^hashKey[0], load64(rest[8:])^seed)
		}
		a, b = load64(s[n-16:]), load64(s[n-8:])
	case n >= 8:
		a, b = load64(s), load64(s[n-8:])
	case n >= 4:
		a, b = load32(s), load32(s[n-4:])
	case n > 0:
		a = uint64(s[0]) | uint64(s[n/2])<<8 | uint64(s[n-1])<<16
	}
	return mix(a^hashKey[0], b^seed)
}

func hashName(name string) uint64 { return hashString(name, hashKey[1]) }

// hashValue hashes a label, given the hash of its name. The last round keeps
// sums of these hashes from being linear in the values.
func hashValue(name uint64, value string) uint64 {
	h := hashString(value, name)
	return mix(h^hashKey[1], h^hashKey[2])
}

var metricNameHash = hashName(MetricLabel)

// hashSeries is a sum over the labels, so their order does not matter.
func hashSeries(metric string, labels []Label) uint64 {
	h := hashValue(metricNameHash, metric)
	for i := range labels {
		h += hashValue(hashName(labels[i].Name), labels[i].Value)
	}
	return h
}

func hashRow(row uint32) uint64 { return mix(uint64(row)^hashKey[0], uint64(row)^hashKey[1]) }
