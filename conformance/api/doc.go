// Package api holds the tests that compare what tsink offers with the records in the
// checkout's api folder, where each line is one promise to users.
package api
