package server

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
	"github.com/tsink/tsink-go/tsink/server/internal/kept"
)

type rollupJSON struct {
	Name       string   `json:"name"`
	Selector   string   `json:"selector"`
	Resolution string   `json:"resolution"`
	Funcs      []string `json:"funcs"`
	Retention  string   `json:"retention"`
}

func (s *Server) rollups() (Rollups, error) { return able[Rollups](s.store, "keep rollups") }

func (s *Server) listRollups(c *call) error {
	rollups, err := s.rollups()
	if err != nil {
		return err
	}
	list := []rollupJSON{}
	for _, r := range rollups.Rollups() {
		item := rollupJSON{Name: r.Name, Selector: r.Selector, Resolution: r.Resolution.String(), Retention: r.Retention.String()}
		for _, f := range r.Funcs {
			item.Funcs = append(item.Funcs, f.String())
		}
		list = append(list, item)
	}
	return c.succeed(list)
}

func (s *Server) addRollup(c *call) error {
	rollups, err := s.rollups()
	if err != nil {
		return err
	}
	r := tsink.Rollup{Name: c.r.PathValue("name"), Selector: c.r.Form.Get("selector")}
	matchers, err := tsink.ParseSelector(r.Selector)
	if err = cmp.Or(err, kept.CheckQuery(tsink.Query{Matchers: matchers})); err != nil {
		return invalid("selector", err)
	}
	if r.Resolution, err = c.duration("resolution", 0); err != nil {
		return err
	}
	if text := c.r.Form.Get("retention"); text != "" && text != "0" && text != "0s" {
		if r.Retention, err = c.duration("retention", 0); err != nil {
			return err
		}
	}
	for _, name := range strings.FieldsFunc(strings.Join(c.r.Form["funcs"], ","), func(r rune) bool { return r == ',' }) {
		f, err := tsink.ParseFunc(name)
		if err != nil {
			return invalid("funcs", err)
		}
		r.Funcs = append(r.Funcs, f)
	}
	if err := rollups.AddRollup(c.context(), r); err != nil {
		return err
	}
	return c.noContent()
}

func (s *Server) dropRollup(c *call) error {
	rollups, err := s.rollups()
	if err != nil {
		return err
	}
	name := c.r.PathValue("name")
	if !slices.ContainsFunc(rollups.Rollups(), func(r tsink.Rollup) bool { return r.Name == name }) {
		return &failure{http.StatusNotFound, kindNotFound, fmt.Errorf("there is no rollup %.100q", name)}
	}
	if err := rollups.DropRollup(c.context(), name); err != nil {
		return err
	}
	return c.noContent()
}

// aggregate is the store's own reduction, which reads rollups and keeps integers exact.
func aggregate(c *call) error {
	queries, err := c.queries(false)
	if err != nil {
		return err
	}
	if len(queries) > 1 {
		return invalid("match[]", errors.New("only one is taken"))
	}
	a, err := c.aggregation()
	if err != nil {
		return err
	}
	return c.sendSeries(queries, func(q tsink.Query) seriesSeq {
		return func(yield func(*tsink.Series, error) bool) {
			for s, err := range c.scope.store.Aggregate(c.context(), q, a) {
				if err == nil && s.Metric == "" { // a line needs a metric to be read back
					s.Metric = a.Func.String()
				}
				if !yield(s, err) {
					return
				}
			}
		}
	})
}

func (c *call) aggregation() (a tsink.Aggregation, err error) {
	form, precision := c.r.Form, c.scope.store.Precision()
	a.By, a.Across = form["by[]"], form.Get("across") == "true"
	if a.Func, err = tsink.ParseFunc(form.Get("func")); err != nil {
		return a, invalid("func", err)
	}
	if a.Func == tsink.Quantile {
		if a.Quantile, err = strconv.ParseFloat(form.Get("quantile"), 64); err != nil {
			return a, invalid("quantile", errors.New("not a number"))
		}
	}
	if a.Location, err = zone(form.Get("zone")); err != nil {
		return a, invalid("zone", err)
	}
	origin, err := c.time("origin")
	if err == nil && !origin.IsZero() {
		a.Origin, err = precision.Timestamp(origin)
	}
	switch step := form.Get("step"); {
	case err != nil || step == "":
	case step == "day":
		a.Calendar = tsink.Day
	case step == "month":
		a.Calendar = tsink.Month
	default:
		var d time.Duration
		if d, err = c.duration("step", 0); err == nil && d%precision.Duration() != 0 {
			err = invalid("step", fmt.Errorf("not a whole number of %s", precision))
		}
		a.Step = int64(d / precision.Duration())
	}
	return a, err
}

func zone(name string) (*time.Location, error) {
	if name == "Local" {
		return nil, errors.New("the server's local zone may not be the client's; name one, such as Europe/Berlin")
	}
	return timetext.ParseZone(name)
}
