// Package codec turns columns of timestamps and typed values into bytes and
// back, bit for bit.
//
// An [Encoder] picks a codec for each [Column] from cost estimates; its [Level]
// says how long it may look. A [Decoder] reads a whole column or a range of it,
// for which it jumps to the nearest anchor. [Summarize] computes the [Stats]
// that let an aggregate skip decoding. A [Histogram] is the value of a Hist
// column.
//
// A payload holds neither its length in values nor its kind, and has no
// checksum: the caller stores all three. Damaged bytes give a
// [binio.CorruptionError] or wrong values, never a panic.
//
// Encoders and Decoders keep scratch space, so reuse them, from one goroutine at
// a time. They never retain their arguments. The same column at the same level
// gives the same bytes on every processor.
package codec
