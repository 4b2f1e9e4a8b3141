//go:build unix

package manual

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tsink/tsink-go/conformance/internal/project"
)

// port is the server's in the documentation. Each page gets a free one in its place.
const port = "9201"

var documentedServer = regexp.MustCompile(`(localhost|127\.0\.0\.1|0\.0\.0\.0)?:` + port)

// terminal is where a reader types the blocks of one page, from top to bottom.
type terminal struct {
	dir, address string
	env          []string
	stopServer   func() error
}

func newTerminal(t *testing.T, binary string) *terminal {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	term := &terminal{dir: t.TempDir(), address: l.Addr().String()}
	bin := filepath.Join(term.dir, "bin")
	term.env = []string{
		"PATH=" + bin + ":" + os.Getenv("PATH"), "HOME=" + term.dir, "TMPDIR=" + term.dir,
		"TSINK_LISTEN=" + term.address, "TSINK_SELF_METRICS_INTERVAL=100ms",
	}
	err = errors.Join(l.Close(), os.CopyFS(term.dir, os.DirFS("testdata")), os.Mkdir(bin, 0o777), os.Symlink(binary, filepath.Join(bin, "tsink")))
	if err = errors.Join(err, term.run("gzip -k metrics.jsonl; tsink import -d data weather.csv metrics.jsonl")); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := term.stop(); err != nil {
			t.Error(err)
		}
	})
	return term
}

func (term *terminal) command(script string) (*exec.Cmd, context.CancelFunc) {
	// Targets of make are only checked to exist: they work on the checkout, and one of them is this test.
	const prologue = `set -eu -o pipefail; make() { :; }; curl() { command curl -fsS "$@"; }` + "\n"
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	cmd := exec.CommandContext(ctx, "bash", "-c", prologue+documentedServer.ReplaceAllString(script, term.address))
	cmd.Dir, cmd.Env = term.dir, term.env
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	return cmd, cancel
}

func (term *terminal) run(script string) error {
	cmd, cancel := term.command(script)
	defer cancel()
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%w\n%s", err, out)
	}
	return nil
}

// start runs a script whose last command goes on until Ctrl-C, which stop sends. It
// returns once that command has printed a line with ready in it.
func (term *terminal) start(script, last, ready string) (stop func() error, err error) {
	const mark = "-- last command --"
	cmd, cancel := term.command(script + "\necho " + mark + "\nexec env " + strings.TrimSuffix(last, "&"))
	pipe, err := cmd.StdoutPipe()
	cmd.Stderr = cmd.Stdout
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		cancel()
		return nil, err
	}
	var printed strings.Builder
	for lines := bufio.NewScanner(pipe); lines.Scan(); {
		printed.WriteString(lines.Text() + "\n")
		if _, after, _ := strings.Cut(printed.String(), mark+"\n"); strings.Contains(after, ready) {
			return func() error {
				defer cancel()
				err := cmd.Process.Signal(os.Interrupt)
				rest, _ := io.ReadAll(pipe)
				// Unlike a server, a command that is cut short says so and fails.
				if err = errors.Join(err, cmd.Wait()); err != nil && !strings.HasSuffix(string(rest), "tsink: interrupted\n") {
					return fmt.Errorf("%s: %w\n%s%s", last, err, &printed, rest)
				}
				return nil
			}, nil
		}
	}
	defer cancel()
	return nil, errors.Join(fmt.Errorf("ended early:\n%s", &printed), cmd.Wait())
}

func (term *terminal) stop() error {
	stop := term.stopServer
	if term.stopServer = nil; stop == nil {
		return nil
	}
	return stop()
}

func (term *terminal) serve(script, last string) (err error) {
	if err = term.stop(); err == nil {
		term.stopServer, err = term.start(script, last, "serving on")
	}
	return err
}

// enter runs a block. A server stays up for as long as the blocks after it call it, and a
// block that calls one gets one.
func (term *terminal) enter(b block) (err error) {
	all := statements(b.text)
	for _, s := range all {
		if err := s.runnable(); err != nil {
			return fmt.Errorf("%w; if the block cannot run, put <!-- not run: REASON --> before it", err)
		}
	}
	serves := func(s statement) bool { return s.has("serve") && !s.has("--help") }
	if !documentedServer.MatchString(b.text) || slices.ContainsFunc(all, serves) {
		err = term.stop()
	} else if term.stopServer == nil {
		err = term.serve("", "tsink serve -d data")
	}
	script := ""
	for _, s := range all {
		switch {
		case err != nil:
			return err
		case serves(s):
			script, err = "", term.serve(script, s.text)
		case s.has("--follow"):
			var stop func() error
			if stop, err = term.start(script, s.text, "\n"); err == nil {
				script, err = "", stop()
			}
		default:
			script += s.text + "\n"
		}
	}
	if err != nil {
		return err
	}
	return term.run(script)
}

func TestShellBlocks(t *testing.T) {
	binary, err := project.Build(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	known := vocabulary{makefile: read(t, "Makefile")}
	if known.commands, err = project.Commands(binary); err != nil {
		t.Fatal(err)
	}
	for _, p := range pages(t) {
		if len(p.in("sh")) == 0 {
			continue
		}
		t.Run(p.path, func(t *testing.T) {
			var term *terminal
			for _, b := range p.in("sh") {
				for _, s := range statements(b.text) {
					for _, words := range s.commands {
						if err := known.check(words); err != nil {
							t.Errorf("%s: %v", b.place, err)
						}
					}
				}
				if b.excuse != "" {
					continue
				}
				if term == nil {
					term = newTerminal(t, binary)
				}
				if err := term.enter(b); err != nil {
					t.Errorf("%s: %v", b.place, err)
				}
			}
		})
	}
	t.Run("mistakes are found", func(t *testing.T) {
		for _, line := range []string{"tsink quarry", "tsink rollup ad", "sudo tsink query --form -1h", "make nothing"} {
			if known.check(strings.Fields(line)) == nil {
				t.Errorf("%s passes the check", line)
			}
		}
		for _, line := range []string{"systemctl start tsink", "tsink stats --tier-bucket s3://b", "tsink stats --url localhost:80"} {
			if statements(line)[0].runnable() == nil {
				t.Errorf("%s would be run", line)
			}
		}
		if newTerminal(t, binary).enter(block{text: "tsink import -d data absent.csv | cat\necho done\n"}) == nil {
			t.Error("a block passes although a command in it failed")
		}
	})
}
