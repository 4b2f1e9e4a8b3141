// Package blockfile writes and reads immutable files in which every byte is
// checked before it is used, at the cost of reading one 4 KiB page.
//
// A [Writer] appends raw bytes, which a [Window] reads back by offset, and keyed,
// compressed blocks in up to 16 sections, which a [Section] decodes on demand and
// keeps in a shared [Cache]. Offsets are logical: they leave the checksums out.
// Each checksum also covers a salt chosen by the caller, the page's number and
// whether it is the last, so a page of another file, a moved page and a
// truncated file are all found. Damage is reported as a binio.CorruptionError.
//
// A [File], its Sections and a Cache are safe for concurrent use; a Writer and a
// Window belong to one goroutine. Values from a Section are shared and must not
// be modified. Bytes from a Window last until its next Read. The package neither
// syncs nor closes what it is given, and starts no goroutine.
//
// docs/format/pages.md draws the bytes.
package blockfile
