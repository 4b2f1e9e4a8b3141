// Package promql evaluates PromQL on a tsink store.
//
// An [Engine] runs instant and range queries. The parser and the reference engine
// are Prometheus' own, and read the store through [Queryable]. What dashboards mostly
// ask (a selector, a range function of one, and a sum, avg, min, max or count of
// either) takes a fast path that works on decoded columns on all cores, and gives the
// same answers. In any other query it evaluates the subexpressions of those shapes.
//
// PromQL counts milliseconds. Finer timestamps are rounded down, and of the points in
// one millisecond the last is the sample. Integers and booleans read as floats;
// strings and bytes are skipped.
//
// An Engine is safe for concurrent use and needs no closing. A [Result] belongs to
// the caller.
package promql
