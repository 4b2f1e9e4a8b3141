package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
)

// lastLikelyYear is where Unix milliseconds begin to pass for seconds.
const lastLikelyYear = 10_000

// selection holds the flags that say which points a command is about.
type selection struct {
	cmd      *cobra.Command
	matchers []tsink.Matcher
	from, to time.Time
}

func rangeFlags(cmd *cobra.Command) *selection {
	s, now := &selection{cmd: cmd}, time.Now()
	parse := func(text string) (time.Time, error) { return units.ParseTime(text, now) }
	parsedFlag(cmd, "from", "time", "first time: RFC 3339, a date, Unix seconds, or relative like -2h", parse, into(&s.from))
	parsedFlag(cmd, "to", "time", "end of the range, itself excluded", parse, into(&s.to))
	return s
}

func (s *selection) withMatchFlag() *selection {
	given := false
	parsedFlag(s.cmd, "match", "selector", `which series, such as 'cpu{host=~"web-.*"}'`, func(text string) ([]tsink.Matcher, error) {
		// Keeping only the last of two would not be what either asked for.
		if given {
			return nil, errors.New(`given twice; one selector can name several metrics, as in {__name__=~"a|b"}`)
		}
		given = true
		return tsink.ParseSelector(text)
	}, into(&s.matchers))
	return s
}

// check finds a range that cannot be what was meant.
func (s *selection) check() error {
	if !s.from.IsZero() && !s.to.IsZero() && s.from.After(s.to) {
		return misuse("--from is after --to")
	}
	if err := s.checkUnits(); err != nil {
		fmt.Fprintln(s.cmd.ErrOrStderr(), "tsink: warning:", err)
	}
	return nil
}

// checkUnits says why a number in the range may not be meant as the Unix seconds that it is.
func (s *selection) checkUnits() error {
	for _, name := range []string{"from", "to"} {
		if err := timetext.CheckUnixSeconds(s.cmd.Flags().Lookup(name).Value.String()); err != nil {
			return fmt.Errorf("--%s %w", name, err)
		}
	}
	if max(s.from.Year(), s.to.Year()) >= lastLikelyYear {
		return errors.New("the range reaches past the year 9999; a number in --from and --to is Unix seconds")
	}
	return nil
}

func (s *selection) query(p tsink.Precision) tsink.Query {
	return tsink.Query{Matchers: s.matchers, Range: p.Range(s.from, s.to), Sorted: true}
}
