// Package wal is a segmented write-ahead log of opaque, typed records, with
// group commit, crash recovery, trimming and tailing.
//
// [Open] replays a folder and returns a [Log]. [Log.Append] gives a record the
// next sequence number and [Log.Commit] waits until it is as safe as the
// [SyncMode] promises. Once the caller has stored records elsewhere it calls
// [Log.Publish] and [Log.Trim], and from then on passes at least that sequence
// as [Options.After]. A [Tail] follows the committed records.
//
// After a crash, replay yields a prefix of what was appended. An unfinished
// tail is normal: it is reported, set aside and dropped. Damage to records
// known to have been synced fails Open with a [binio.CorruptionError] unless
// [Options.Salvage] is set. The only other gaps are records that were waiting
// on a sync that failed.
//
// A Log is safe for concurrent use; a Tail belongs to one goroutine. Append
// does not retain its argument. The Data of a [Record] is valid only until the
// callback returns or the Tail is used again. The package takes no lock on the
// folder: the caller keeps a second writer out.
package wal
