package conformance

import (
	"encoding/binary"
	"hash/crc32"
	"slices"
	"testing"

	"github.com/klauspost/compress/zstd"
)

// This file and spec_store_test.go are a second reader of the format, written from
// docs/format with none of the engine's parsers. If the documents and the engine
// part ways, it stops agreeing with the model.

func crc32c(parts ...[]byte) uint32 {
	return crc32.Checksum(slices.Concat(parts...), crc32.MakeTable(crc32.Castagnoli))
}

func u64(v uint64) []byte { return le.AppendUint64(nil, v) }

// fields reads the types of docs/format.md from one file.
type fields struct {
	t    *testing.T
	file string
	rest []byte
}

func (f *fields) expect(ok bool, what string) {
	if f.t.Helper(); !ok {
		f.t.Fatalf("%s departs from the documents: %s", f.file, what)
	}
}

func (f *fields) within(data []byte) *fields { return &fields{f.t, f.file, data} }

func (f *fields) take(n uint64) (b []byte) {
	f.expect(n <= uint64(len(f.rest)), "it ends early")
	b, f.rest = f.rest[:n], f.rest[n:]
	return b
}

func (f *fields) u8() byte       { return f.take(1)[0] }
func (f *fields) u16() uint16    { return le.Uint16(f.take(2)) }
func (f *fields) u32() uint32    { return le.Uint32(f.take(4)) }
func (f *fields) u64() uint64    { return le.Uint64(f.take(8)) }
func (f *fields) varint() int64  { return unzigzag(f.uvarint()) }
func (f *fields) string() []byte { return f.take(f.uvarint()) }
func (f *fields) end()           { f.expect(len(f.rest) == 0, "bytes are left over") }

func unzigzag(v uint64) int64 { return int64(v>>1) ^ -int64(v&1) }

func (f *fields) uvarint() uint64 {
	v, n := binary.Uvarint(f.rest)
	f.expect(n > 0, "a malformed uvarint")
	f.rest = f.rest[n:]
	return v
}

func repeat[T any](n uint64, read func() T) (all []T) {
	for range n {
		all = append(all, read())
	}
	return all
}

func (f *fields) idSet() (ids []uint64) {
	for end, gap := uint64(0), f.uvarint(); gap != 0; gap = f.uvarint() {
		end += gap - 1
		for range f.uvarint() {
			ids, end = append(ids, end), end+1
		}
	}
	return ids
}

func (f *fields) header(magic string) {
	f.expect(string(f.take(4)) == magic && f.u16() == 1 && f.u16() == 0, "the header is not "+magic+", version 1, no flags")
}

// sealed returns the body of a sealed file (pages.md).
func (f *fields) sealed(magic string) *fields {
	body := f.take(uint64(len(f.rest) - 4))
	f.expect(f.u32() == crc32c(body), "the checksum")
	inner := f.within(body)
	inner.header(magic)
	return inner
}

type specBlock struct {
	key []byte
	*fields
}

// blockFile returns the logical stream of a block file, and its blocks by section (pages.md).
func (f *fields) blockFile(magic string, salt uint64) (stream []byte, sections map[byte][]specBlock) {
	for page := uint64(0); len(f.rest) > 0; page++ {
		data, last := f.take(uint64(min(len(f.rest), 4096)-4)), []byte{0}
		if len(f.rest) == 4 {
			last[0] = 1
		}
		f.expect(f.u32() == crc32c(u64(salt), u64(page), last, data), "a page's checksum")
		stream = append(stream, data...)
	}
	f.within(stream).header(magic)

	end := uint64(len(stream) - 1)
	at := end - uint64(stream[end])
	var directories [][3]uint64
	for footer := f.within(stream[at:end]); len(footer.rest) > 0; {
		entry := [3]uint64{uint64(footer.u8()), footer.uvarint(), footer.uvarint()}
		directories, at = append(directories, entry), at-entry[1]
	}
	sections = map[byte][]specBlock{}
	for _, entry := range directories {
		section, directory := byte(entry[0]), f.expand(stream[at:at+entry[1]], entry[2])
		at += entry[1]
		var offset uint64
		for range directory.uvarint() {
			offset += directory.uvarint()
			stored, saving := directory.uvarint(), directory.uvarint()
			sections[section] = append(sections[section], specBlock{directory.string(), f.expand(stream[offset:offset+stored], saving)})
			offset += stored
		}
		directory.end()
	}
	return stream, sections
}

func (f *fields) expand(stored []byte, saving uint64) *fields {
	if saving == 0 {
		return f.within(stored)
	}
	d, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	check(f.t, err)
	defer d.Close()
	raw, err := d.DecodeAll(stored, nil)
	f.expect(err == nil && uint64(len(raw)) == uint64(len(stored))+saving, "a block's compression")
	return f.within(raw)
}

// specSeries is a row of a series table.
type specSeries map[string]string

// table returns the labels in a series table of one block of each kind, by ID (series.md).
func (f *fields) table(sections map[byte][]specBlock) map[uint64]specSeries {
	schema := sections[0][0]
	f.expect(schema.uvarint() == 1 && schema.uvarint() <= 1, "the table's version and flags")
	rows, nameCount := schema.uvarint(), schema.uvarint()
	names, firstPair := []string{"__name__"}, []uint64{0, schema.uvarint()}
	for n := range nameCount - 1 {
		names = append(names, string(schema.string()))
		firstPair = append(firstPair, firstPair[n+1]+schema.uvarint())
	}
	if schema.end(); rows == 0 {
		return nil
	}

	var ids []uint64
	for end, runs := uint64(0), sections[1][0]; uint64(len(ids)) < rows; {
		end += runs.uvarint()
		for range runs.uvarint() + 1 {
			ids, end = append(ids, end), end+1
		}
	}

	dictionary := sections[2][0]
	values, others := []string{string(dictionary.key)}, firstPair[nameCount]-1
	shared, lengths := repeat(others, dictionary.uvarint), repeat(others, dictionary.uvarint)
	for i := range others {
		values = append(values, values[i][:shared[i]]+string(dictionary.take(lengths[i]-shared[i])))
	}
	dictionary.end()

	type column struct {
		name, pair  uint64
		differences *fields
	}
	block, table := sections[3][0], map[uint64]specSeries{}
	columns := repeat(block.uvarint(), func() *column {
		name := block.uvarint()
		return &column{name, firstPair[name], f.within(block.string())}
	})
	var used []uint64
	for _, id := range ids {
		if width := block.uvarint(); width > 0 {
			block.u8() // the type
			used = append([]uint64{0}, repeat(width-1, block.uvarint)...)
		}
		table[id] = specSeries{}
		for _, number := range used {
			c := columns[number]
			c.pair += uint64(c.differences.varint())
			table[id][names[c.name]] = values[c.pair]
		}
	}
	block.end()
	return table
}
