package server

import (
	"errors"
	"math"
	"strconv"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/internal/regexpsize"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
)

// farthest, in seconds from 1970, still fits milliseconds with room for PromQL's arithmetic.
const farthest = math.MaxInt64 / 2000

// What Prometheus' client sends for no bound at all. They are not RFC 3339.
const (
	clientMinTime = "-292273086-05-16T16:47:06Z"
	clientMaxTime = "292277025-08-18T07:12:54.999999999Z"
)

func invalid(name string, cause error) error {
	return badRequest("invalid parameter %q: %w", name, cause)
}

// time returns a parameter in Unix seconds or RFC 3339, or the zero time if it is absent.
func (c *call) time(name string) (time.Time, error) {
	text := c.r.Form.Get(name)
	switch text {
	case "":
		return time.Time{}, nil
	case clientMinTime:
		return time.Unix(-farthest, 0), nil
	case clientMaxTime:
		return time.Unix(farthest, 0), nil
	}
	if ns, err := (ingest.Scale{Truncate: true}).Parse([]byte(text), time.Second); err == nil {
		return time.Unix(0, ns), nil
	}
	t, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		seconds, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(seconds) {
			return t, invalid(name, errors.New("cannot parse "+strconv.Quote(text)+" to a valid timestamp"))
		}
		whole, fraction := math.Modf(min(max(seconds, -farthest), farthest))
		t = time.Unix(int64(whole), int64(math.Round(fraction*1e3))*1e6)
	}
	if t.IsZero() {
		t = t.Add(1)
	}
	return t, nil
}

// duration returns a positive parameter, in seconds or with units.
func (c *call) duration(name string, absent time.Duration) (time.Duration, error) {
	text := c.r.Form.Get(name)
	if text == "" && absent > 0 {
		return absent, nil
	}
	d, err := timetext.ParseDuration(text)
	if seconds, notNumber := strconv.ParseFloat(text, 64); notNumber == nil && math.Abs(seconds) < math.MaxInt64/1e9 {
		d, err = time.Duration(math.Round(seconds*1e9)), nil
	}
	if err != nil {
		return 0, invalid(name, errors.New("cannot parse "+strconv.Quote(text)+" to a valid duration"))
	}
	if d <= 0 {
		return 0, invalid(name, errors.New("zero or negative durations are not accepted"))
	}
	return d, nil
}

// count returns a parameter that is not negative, or 0 if it is absent.
func (c *call) count(name string) (int, error) {
	text := c.r.Form.Get(name)
	if text == "" {
		return 0, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		return 0, invalid(name, errors.New("must be a whole number of 0 or more"))
	}
	return n, nil
}

var errBackwards = invalid("end", errors.New("end timestamp must not be before start time"))

// span returns the range from start to end. Both are included, as in Prometheus.
func (c *call) span() (tsink.Range, error) {
	start, err := c.time("start")
	if err != nil {
		return tsink.Range{}, err
	}
	end, err := c.time("end")
	if err != nil {
		return tsink.Range{}, err
	}
	if !end.IsZero() {
		if !start.IsZero() && end.Before(start) {
			return tsink.Range{}, errBackwards
		}
		end = end.Add(1)
	}
	return c.scope.store.Precision().Range(start, end), nil
}

// queries returns a query for each match[] over the call's span. Without any, it
// returns one for all series, unless a selector is required.
func (c *call) queries(required bool) ([]tsink.Query, error) {
	span, err := c.span()
	if err != nil {
		return nil, err
	}
	selectors := c.r.Form["match[]"]
	if len(selectors) == 0 && required {
		return nil, badRequest("no match[] parameter provided")
	}
	queries := make([]tsink.Query, max(1, len(selectors)))
	queries[0].Range = span
	var patterns regexpsize.Budget
	for i, text := range selectors {
		if err := patterns.AddQuoted(text); err != nil {
			return nil, invalid("match[]", err)
		}
		matchers, err := tsink.ParseSelector(text)
		if err != nil {
			return nil, invalid("match[]", err)
		}
		if required && len(matchers) == 0 {
			return nil, invalid("match[]", errors.New("match[] must contain at least one matcher"))
		}
		queries[i] = tsink.Query{Matchers: matchers, Range: span}
	}
	return queries, nil
}

const truncated = "results truncated due to limit"

// cut shortens list to limit, unless that is 0, and returns the warning that says so.
func cut[S ~[]E, E any](list S, limit int) (S, []string) {
	if limit > 0 && len(list) > limit {
		return list[:limit], []string{truncated}
	}
	if list == nil {
		list = S{} // so that it is [] in JSON
	}
	return list, nil
}
