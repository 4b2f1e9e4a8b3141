package eventshell

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/events"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// Shell runs statements on a store.
type Shell struct {
	Store          Store
	Stdout, Stderr io.Writer
	Format         Format
	OnTerminal     bool // Stdout is one
}

// Exec runs one statement and prints its result.
func (s *Shell) Exec(ctx context.Context, statement string) error {
	parsed, err := events.Parse(statement)
	if err != nil {
		return err
	}
	answer, err := s.Store.Run(ctx, statement, parsed)
	if err != nil {
		return err
	}
	return answer.print(s.Stdout, s.Stderr, s.Format, s.OnTerminal)
}

const help = `DEFINE signup (plan enum(free, pro), seats int optional)
STORE signup FOR user-42 PAYLOAD {"plan": "pro"}
QUERY signup FOR user-42 SINCE 2024-05-01 WHERE seats > 1 RETURN [plan] DESC LIMIT 10
QUERY signup WHERE plan IN ("pro") COUNT, SUM(seats) BY plan PER day
EXPLAIN QUERY ...       REPLAY FOR user-42       LIST TYPES       LIST REMEMBERED
REMEMBER QUERY ... AS name KEEP 100 ROWS KEEP 7d       SHOW name       FORGET name
`

// Prompt runs a statement a line; one that is unfinished goes on in the next. At a
// terminal it prints errors and carries on, and elsewhere it stops at the first.
func (s *Shell) Prompt(ctx context.Context, in io.Reader, terminal bool) error {
	if terminal {
		fmt.Fprintln(s.Stderr, `Type "help" for examples, and "exit" or Ctrl-D to leave.`)
	} else if decoded, _, err := text.Decode(in, ""); err != nil {
		return err
	} else {
		in = decoded
	}
	lines, statement := readLines(ctx, in), new(strings.Builder)
	for number := 1; ; number++ {
		if terminal {
			fmt.Fprint(s.Stderr, map[bool]string{true: "events> ", false: "   ...> "}[statement.Len() == 0])
		}
		var l line
		select {
		case <-ctx.Done():
			return ctx.Err()
		case l = <-lines:
		}
		word := strings.ToLower(strings.Trim(l.text, " \t\r\n;"))
		switch fresh := statement.Len() == 0; {
		case l.err != nil && !errors.Is(l.err, io.EOF):
			return l.err
		case fresh && (word == "exit" || word == "quit"):
			return nil
		case fresh && word == "help":
			fmt.Fprint(s.Stdout, help)
		case fresh && (word == "" || strings.HasPrefix(word, "#") || strings.HasPrefix(word, "--")):
		default:
			if statement.WriteString(l.text); l.err == nil && word != "" && unfinished(statement.String()) {
				continue
			}
			err := s.Exec(ctx, strings.TrimRight(statement.String(), "\r\n"))
			if statement.Reset(); err != nil && !terminal {
				return fmt.Errorf("the statement that ends in line %d: %w", number, err)
			} else if err != nil {
				for line := range strings.SplitSeq(err.Error(), "\n") {
					fmt.Fprintln(s.Stderr, render.Printable(line))
				}
			}
		}
		if l.err != nil {
			return nil
		}
	}
}

func unfinished(statement string) bool {
	// Parsing a long list again after each of its lines would take quadratic time.
	const long, tooLong = 1 << 10, 1 << 20
	text := strings.TrimSpace(statement)
	if len(text) > long && len(statement) <= tooLong && strings.HasSuffix(text, ",") && !strings.Contains(text[strings.LastIndexByte(text, '\n')+1:], "--") {
		return true
	}
	_, err := events.Parse(statement)
	bad, ok := errors.AsType[*events.SyntaxError](err)
	return ok && bad.Offset == len(statement)
}

type line struct {
	text string
	err  error
}

// readLines reads in a goroutine, since nothing else lets a signal end a wait for input.
func readLines(ctx context.Context, in io.Reader) <-chan line {
	lines := make(chan line)
	go func() {
		for r, l := bufio.NewReader(in), (line{}); l.err == nil; {
			l.text, l.err = r.ReadString('\n')
			select {
			case lines <- l:
			case <-ctx.Done():
				return
			}
		}
	}()
	return lines
}
