// Package secret reads tokens, keys and certificates, and rotates them at run time.
//
// A rotation has two steps, so that one bad file changes nothing: every Reloader reads and
// checks, and only then does each commit. What a commit replaces stays valid for an
// overlap, during which clients move over. No error of this package quotes a secret.
package secret

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
)

// Commit puts prepared secrets in force. Those they replace end at retire, at the latest.
type Commit func(retire time.Time)

// Reloader is a set of secrets that can be read again.
type Reloader interface {
	// Prepare reads and checks the secrets, and changes nothing.
	Prepare(ctx context.Context) (Commit, error)
}

// Reload rotates all of the secrets or none.
func Reload(ctx context.Context, now func() time.Time, overlap time.Duration, all ...Reloader) error {
	commits, faults := make([]Commit, len(all)), make([]error, len(all))
	for i, r := range all {
		commits[i], faults[i] = r.Prepare(ctx)
	}
	if err := errors.Join(faults...); err != nil {
		return err
	}
	for _, commit := range commits {
		commit(now().Add(overlap))
	}
	return nil
}

const (
	maxSize        = 1 << 20
	commandTimeout = 10 * time.Second
)

// Source is where secrets come from, one a line: a file, or the output of a command.
type Source struct {
	Name    string // of the option, for errors
	File    string
	Command []string // a program and its arguments; no shell reads them
}

// IsSet reports whether the source names anything.
func (s Source) IsSet() bool { return s.File != "" || len(s.Command) > 0 }

// Read returns the secrets, of which there is at least one, and none shorter than least.
// It passes over blank lines and those that start with #.
func (s Source) Read(ctx context.Context, least int) (secrets []string, err error) {
	var data []byte
	switch {
	case s.File != "" && len(s.Command) > 0:
		err = errors.New("give a file or a command, not both")
	case s.File != "":
		data, err = readFile(s.File)
	default:
		data, err = Run(ctx, s.Command, nil)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.Name, err)
	}
	for i, line := range strings.Split(strings.TrimPrefix(string(data), "\uFEFF"), "\n") {
		switch line = strings.TrimSpace(line); {
		case line == "" || line[0] == '#':
		case len(line) < least:
			return nil, fmt.Errorf("%s: line %d is shorter than %d characters", s.Name, i+1, least)
		case strings.ContainsFunc(line, func(r rune) bool { return r <= ' ' || r > '~' }):
			return nil, fmt.Errorf("%s: line %d has a space, or a character that is not ASCII", s.Name, i+1)
		default:
			secrets = append(secrets, line)
		}
	}
	if secrets == nil {
		return nil, fmt.Errorf("%s: there is no secret in it", s.Name)
	}
	return secrets, nil
}

func readFile(name string) ([]byte, error) {
	if info, err := vfs.OS().Stat(name); err == nil && info.Size > maxSize {
		return nil, fmt.Errorf("%s is over %d bytes", name, maxSize)
	}
	return vfs.ReadFile(vfs.OS(), name)
}

// Run runs a program for up to 10 s and returns its output. An error names the program
// alone, since its arguments and its complaints may hold secrets.
func Run(ctx context.Context, command []string, input []byte) ([]byte, error) {
	if len(command) == 0 {
		return nil, errors.New("the command is empty")
	}
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	var out bounded
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.WaitDelay = bytes.NewReader(input), &out, time.Second
	err := cmd.Run()
	if _, missing := errors.AsType[*exec.Error](err); missing || err != nil && cmd.Process == nil {
		// A whole command line may have been given as the program.
		program, _, _ := strings.Cut(command[0], " ")
		return nil, fmt.Errorf("cannot start %s; give the program and each argument as an item of its own", program)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", command[0], errors.Join(err, ctx.Err()))
	}
	return out, nil
}

type bounded []byte

func (b *bounded) Write(p []byte) (int, error) {
	if len(*b)+len(p) > maxSize {
		return 0, fmt.Errorf("its output is over %d bytes", maxSize)
	}
	*b = append(*b, p...)
	return len(p), nil
}

// held is a secret and its end, which is zero while it is current.
type held[T comparable] struct {
	value T
	until time.Time
}

func (h *held[T]) validAt(now time.Time) bool { return h.until.IsZero() || now.Before(h.until) }

// rotating holds current secrets and those on their way out. Reading takes no lock.
type rotating[T comparable] struct {
	mu   sync.Mutex
	list atomic.Pointer[[]held[T]]
}

// maxRetired bounds the list when a source gives new secrets at every reading.
const maxRetired = 1024

func (r *rotating[T]) all() []held[T] {
	if list := r.list.Load(); list != nil {
		return *list
	}
	return nil
}

func (r *rotating[T]) replace(values []T, retire time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var list []held[T]
	for _, v := range values {
		list = append(list, held[T]{value: v})
	}
	for _, old := range r.all() {
		if old.validAt(retire) {
			old.until = retire
		}
		if !slices.Contains(values, old.value) && len(list) < len(values)+maxRetired {
			list = append(list, old)
		}
	}
	r.list.Store(&list)
}
