// Package segfmt writes, reads and verifies one immutable segment: a folder of
// five files that holds the points, labels and label index of many series.
//
// A Writer takes series in order of their IDs and makes the folder appear whole
// or not at all. A Segment opens its files when they are first needed, and may be
// shared. Each goroutine reads through a Cursor of its own, which finds the
// Chunks of a series and decodes them into the caller's slices. No memory of a
// mapped file is ever handed out.
//
// Every byte read is checked. Damage gives a *binio.CorruptionError and
// quarantines the Segment: Damage reports it from then on, while the parts that
// are whole stay readable.
//
// The bytes are drawn in docs/format/segment.md.
package segfmt
