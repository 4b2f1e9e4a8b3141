// Package chunkbuf is a concurrent write buffer for time series.
//
// A Buffer takes Batches of points, each under a sequence number, from any
// number of goroutines and in any order of time or sequence. Nothing in it is
// ever moved or changed: a point keeps its sequence, and a Reader settles what
// is visible, what is hidden and which write of a timestamp is the last. So a
// Reader needs a shard's lock only to copy a tail block, and never makes a writer
// wait for a scan.
//
// A series has one head for points that arrive in order and a few partition
// heads for late ones. A head is a chain of frozen blocks and a tail block, and
// is sealed when it holds a chunk's worth of points.
//
// A Buffer only grows. To make room, start a new one, write the old one out,
// and Release it once no Reader uses it.
package chunkbuf
