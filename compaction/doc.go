// Package compaction keeps a folder of segments in order: which are live, which
// points in them are deleted, and how they are merged.
//
// A Tree is the folder. Its state changes only by Commit, which replaces one list
// file atomically, so a crash leaves the state before or after. A Version is one
// such state; holding it keeps its segments on disk, whatever is committed later.
//
// Plan is a pure function from descriptions of segments to the next Job, and
// Tree.Run carries a Job out. A Merger reads one series from many segments, the
// last write of each timestamp winning and Tombstones applied; it serves Run and
// queries alike.
//
// Segments are ordered by lane and then by MaxSeq, and a later one wins. Two of
// one lane and MaxSeq never hold the same point.
//
// A Tree is safe for concurrent use, but Run, Expire and Salvage take turns: the
// caller runs one at a time.
package compaction
