// Package events stores typed events, such as sign-ups, trades and alarms, and
// answers filtered and aggregated queries on them.
//
// [Open] returns a [Store]. [Store.Define] gives an event type its [Schema],
// [Store.Append] adds [Event]s, [Store.Query] runs a [Query], and [Store.Replay]
// gives back whole events. [Store.Remember] keeps the result of a query, which
// [Store.Show] brings up to date by reading only what arrived since. [Store.Exec]
// does all of that from the command language, described in docs/events.md.
//
// Events are ordered by time, and by arrival where times are equal. None replaces
// another, so appending the same event twice stores it twice. Sums are exact before
// their one rounding: an answer does not depend on how the events lie on disk.
//
// [Tenants] keeps a store for each tenant below one folder.
//
// A Store is safe for concurrent use, and one at a time may have a folder open for
// writing. Append keeps nothing of its arguments. The rows of a [Result] are read
// when they are ranged over, each time from one instant of the store, and a row's
// slice is reused for the next: copy it to keep it.
package events
