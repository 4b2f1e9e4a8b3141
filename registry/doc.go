// Package registry names time series and finds them again: labels, Prometheus
// matchers, and an inverted index that keeps only the series in use in memory.
//
// An [Identity] is a metric and its labels. A [Registry] gives each an ID, from
// 1 up and never reused. Writers turn labels into a [Series] with a [Resolver];
// queries turn a [Selector] into a set of IDs with [Registry.Select], and IDs
// back into labels with a [Reader].
//
// A series starts active and unsaved. [Registry.Save] writes it to a file,
// [Registry.Evict] takes it out of memory, Resolve wakes it, and
// [Registry.Checkpoint] drops it for good. A series that is saved or active
// throughout a query is never missed by it, whatever those calls do meanwhile.
// The files are [Table] values, which a [TableBuilder] also writes on its own.
//
// A Registry, a Table and a Selector are safe for concurrent use. A Resolver, a
// Reader and a TableBuilder belong to one goroutine. Returned strings may be
// kept for ever, though one may hold on to the block it was read from. Returned
// sets belong to the caller, except that of [Table.IDs]. The package takes no
// lock on its folder: the owner must keep other writers out.
package registry
