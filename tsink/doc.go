// Package tsink is an embedded time-series database: exact, compact and crash-safe.
//
// Open returns a DB, which is safe for use by any number of goroutines. Insert
// stores Rows. A writer that knows its series gets a Handle for each, and appends
// Samples or whole Columns. Select streams the Series that a Query matches, Get
// returns one, and Aggregate reduces them.
//
// Every value comes back bit for bit. The last write of a series and timestamp
// wins, deletes are ordered with writes, and points may arrive in any order. A
// write that has returned is visible and, by default, durable. Its rows appear
// together and survive a crash together, and a query sees the store at one instant.
//
// The slices of a Series belong to the iterator that yields it: Clone what is to
// be kept. No argument is retained after a call returns. The package never prints,
// and damage on disk is an error that names the file, never a wrong answer.
package tsink
