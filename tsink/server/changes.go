package server

import (
	"context"
	"errors"
	"iter"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/jsonl"
	"github.com/tsink/tsink-go/tsink/server/internal/kept"
)

// Feeder is a store with a change feed, for /api/v1/admin/changes.
type Feeder interface {
	Changes(ctx context.Context, feed tsink.Feed) iter.Seq2[tsink.Change, error]
	Stats() tsink.Stats
}

var _ Feeder = (*tsink.DB)(nil)

// changes streams one tenant's writes and deletes, a JSON line each. It is an admin route
// because it reads the log of all, and its sequences tell how busy the others are.
func (s *Server) changes(c *call) error {
	feeder, err := able[Feeder](s.store, "list its changes")
	if err != nil {
		return err
	}
	if err := c.permitOn(read, onTenant); err != nil {
		return err
	}
	if c.scope, err = s.scope(c.tenant); err != nil {
		return err
	}
	feed := tsink.Feed{After: feeder.Stats().Log.FeedStart}
	if text := c.r.Form.Get("after"); text != "" {
		if feed.After, err = strconv.ParseUint(text, 10, 64); err != nil {
			return invalid("after", errors.New("not a sequence number"))
		}
	}
	ctx, cancel := context.WithCancel(c.context())
	defer cancel()
	defer context.AfterFunc(s.draining, cancel)() // a feed has no end, and would hold up a shutdown
	c.w.Header().Set("Content-Type", "application/stream+json")
	out := jsonl.NewWriter(c.w, s.store.Precision())
	// What is there already goes first, so that a feed which cannot start gets a status.
	if err := sendChanges(ctx, c, feeder, &feed, out); err != nil || c.r.Form.Get("follow") != "true" {
		return err
	}
	feed.Follow = true
	if c.w.status == 0 {
		c.w.WriteHeader(http.StatusOK)
	}
	if err := http.NewResponseController(c.w).Flush(); err != nil {
		return errClientGone
	}
	return sendChanges(ctx, c, feeder, &feed, out)
}

func sendChanges(ctx context.Context, c *call, feeder Feeder, feed *tsink.Feed, out *jsonl.Writer) error {
	for change, err := range feeder.Changes(ctx, *feed) {
		if errors.Is(err, tsink.ErrTrimmed) {
			return &failure{http.StatusGone, kindNotFound, err}
		} else if err != nil {
			return err
		}
		if feed.After = change.Sequence; !c.scope.part.Own(&change) || !dropReserved(&change) {
			continue
		}
		if err := out.WriteChange(change); err != nil {
			return err
		}
		if feed.Follow && errors.Join(out.Flush(), http.NewResponseController(c.w).Flush()) != nil {
			return errClientGone
		}
	}
	return out.Flush()
}

// dropReserved removes what the server keeps for itself, and reports whether anything is left.
func dropReserved(change *tsink.Change) bool {
	if q := change.Delete; q != nil {
		return !strings.HasPrefix(q.Metric, kept.Reserved) && !slices.ContainsFunc(q.Matchers, func(m tsink.Matcher) bool {
			return m.Name == tsink.MetricLabel && m.Op == tsink.Equal && strings.HasPrefix(m.Value, kept.Reserved)
		})
	}
	change.Rows = slices.DeleteFunc(change.Rows, func(r tsink.Row) bool { return strings.HasPrefix(r.Metric, kept.Reserved) })
	return len(change.Rows) > 0
}
