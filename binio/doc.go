// Package binio holds what every binary format needs: a checksum, varint and
// bit-stream primitives, a bounds-checked [Decoder], an envelope for small
// files ([Seal]) and one error for damaged data, [CorruptionError].
//
// Encoders append to a byte slice. A Decoder remembers its first error, so a
// parser reads straight down and checks once. The slices that a Decoder and
// [Unseal] return alias their input. No type here is safe for concurrent use.
//
// Package vfs abstracts the file system, and package blockfile stores large
// immutable files in checksummed pages.
package binio
