package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// Delete implements tsink.Store.
func (c *Client) Delete(ctx context.Context, q tsink.Query) (series int, err error) {
	if q.Metric == "" && len(q.Matchers) == 0 {
		return 0, fmt.Errorf("%w: a delete needs a metric or a matcher", tsink.ErrInvalid)
	}
	// As a number, a time such as 1970-08-23 would be refused for looking like another unit.
	params := c.params(q)
	if first, last := q.Range.Bounds(); first <= last {
		for name, bound := range map[string]int64{"start": first, "end": last} {
			if t := c.precision.Time(bound).UTC(); params.Has(name) && t.Year() > 1 && t.Year() <= 9999 {
				params.Set(name, t.Format(time.RFC3339Nano))
			}
		}
	}
	response, err := c.send(ctx, http.MethodPost, "admin/delete_series", params, nil)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	return strconv.Atoi(response.Header.Get("X-Tsink-Deleted-Series"))
}

// Stats returns those of the server's store.
func (c *Client) Stats(ctx context.Context) (stats tsink.Stats, err error) {
	err = c.call(ctx, http.MethodGet, "status/store", nil, &stats)
	return stats, err
}

// Compact is that of tsink.DB.
func (c *Client) Compact(ctx context.Context) error {
	return c.call(ctx, http.MethodPost, "admin/compact", nil, nil)
}

// Snapshot has the server make one in its snapshot folder, and returns the path there.
func (c *Client) Snapshot(ctx context.Context, name string) (string, error) {
	var made struct{ Path string }
	err := c.call(ctx, http.MethodPost, "admin/snapshot", url.Values{"name": {name}}, &made)
	return made.Path, err
}

// Verify is that of tsink.DB.
func (c *Client) Verify(ctx context.Context) (tsink.VerifyReport, error) {
	var report struct {
		tsink.VerifyReport
		Texts       []string `json:"problems"`
		Unavailable []string
	}
	err := c.call(ctx, http.MethodPost, "admin/verify", nil, &report)
	for _, text := range report.Texts {
		problem := errors.New(text)
		if slices.Contains(report.Unavailable, text) {
			problem = unavailableError{problem}
		}
		report.Problems = append(report.Problems, problem)
	}
	return report.VerifyReport, errors.Join(append(report.Problems, err)...)
}

// unavailableError is a tsink.ErrUnavailable in a server's words.
type unavailableError struct{ error }

func (unavailableError) Unwrap() error { return tsink.ErrUnavailable }

// CopyChanges writes the change feed after a sequence, or if that is nil all that is left of it.
func (c *Client) CopyChanges(ctx context.Context, w io.Writer, after *uint64, follow bool) error {
	params := url.Values{"follow": {strconv.FormatBool(follow)}}
	if after != nil {
		params.Set("after", strconv.FormatUint(*after, 10))
	}
	response, err := c.send(ctx, http.MethodGet, "admin/changes", params, nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if _, err = io.Copy(w, response.Body); err != nil {
		return fmt.Errorf("the feed of %s broke off: %w", c.base.Redacted(), err)
	}
	return nil
}

// AddRollup is that of tsink.DB.
func (c *Client) AddRollup(ctx context.Context, r tsink.Rollup) error {
	seconds := func(d time.Duration) []string { return []string{strconv.FormatFloat(d.Seconds(), 'f', -1, 64)} }
	params := url.Values{"selector": {r.Selector}, "resolution": seconds(r.Resolution), "retention": seconds(r.Retention)}
	for _, f := range r.Funcs {
		params.Add("funcs", f.String())
	}
	return c.call(ctx, http.MethodPut, "admin/rollups/"+url.PathEscape(r.Name), params, nil)
}

// DropRollup is that of tsink.DB.
func (c *Client) DropRollup(ctx context.Context, name string) error {
	return c.call(ctx, http.MethodDelete, "admin/rollups/"+url.PathEscape(name), nil, nil)
}

// Rollups returns the server's policies.
func (c *Client) Rollups(ctx context.Context) (policies []tsink.Rollup, err error) {
	var list []struct {
		Name, Selector, Resolution, Retention string
		Funcs                                 []string
	}
	faults := []error{c.call(ctx, http.MethodGet, "admin/rollups", nil, &list)}
	for _, item := range list {
		resolution, resolutionErr := time.ParseDuration(item.Resolution)
		retention, retentionErr := time.ParseDuration(item.Retention)
		r := tsink.Rollup{Name: item.Name, Selector: item.Selector, Resolution: resolution, Retention: retention}
		for _, name := range item.Funcs {
			f, err := tsink.ParseFunc(name)
			r.Funcs, faults = append(r.Funcs, f), append(faults, err)
		}
		policies, faults = append(policies, r), append(faults, resolutionErr, retentionErr)
	}
	return policies, errors.Join(faults...)
}
