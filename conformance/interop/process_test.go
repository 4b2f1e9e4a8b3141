package interop

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/tsink/tsink-go/conformance/internal/project"
)

var binary string

func TestMain(m *testing.M) { os.Exit(project.WithCommand(&binary, m.Run)) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func need(t *testing.T, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil && os.Getenv("CI") != "true" {
		t.Skipf("%s is not installed; Debian has it in the package prometheus", program)
	}
	must(t, err)
	return path
}

// eventually polls: another process has no event to wait on.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(90 * time.Second); !done(); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// process is a server that has told its address.
type process struct {
	*testing.T
	cmd *exec.Cmd
	url string
}

// launch starts a server, and takes its address from the first match of announced in its messages.
func launch(t *testing.T, announced, program string, args ...string) *process {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	defer log.Close()
	p := &process{T: t, cmd: exec.Command(program, args...)}
	p.cmd.Stderr = log
	must(t, p.cmd.Start())
	t.Cleanup(func() {
		_ = p.cmd.Process.Kill() // it may have ended already
		_ = p.cmd.Wait()
		if text, _ := os.ReadFile(log.Name()); t.Failed() {
			t.Logf("%s said:\n%s", program, text)
		}
	})
	pattern := regexp.MustCompile(announced + `(127\.0\.0\.1:[1-9]\d*)\s`)
	eventually(t, program, func() bool {
		text, _ := os.ReadFile(log.Name())
		match := pattern.FindSubmatch(text)
		if match == nil {
			return false
		}
		p.url = "http://" + string(match[1])
		response, err := http.Get(p.url + "/-/ready")
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
	})
	return p
}

func serve(t *testing.T, dir string, args ...string) *process {
	t.Helper()
	return launch(t, "serving on http://", binary, append([]string{"serve", "-d", dir, "--listen", "127.0.0.1:0"}, args...)...)
}

// terminate sends SIGTERM, and expects a clean exit within ten seconds.
func (p *process) terminate() {
	p.Helper()
	if runtime.GOOS == "windows" {
		p.Skip("there is no SIGTERM")
	}
	must(p.T, p.cmd.Process.Signal(syscall.SIGTERM))
	defer time.AfterFunc(10*time.Second, func() { _ = p.cmd.Process.Kill() }).Stop()
	must(p.T, p.cmd.Wait())
}

// api returns the data of a successful answer. Parameters are name, value, name, value.
func (p *process) api(path string, params ...string) any {
	p.Helper()
	values := url.Values{}
	for i := 0; i < len(params); i += 2 {
		values.Add(params[i], params[i+1])
	}
	response, err := http.Get(p.url + "/api/v1/" + path + "?" + values.Encode())
	must(p.T, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(p.T, err)
	var answer struct {
		Status string
		Data   any
	}
	if json.Unmarshal(body, &answer) != nil || answer.Status != "success" {
		p.Fatalf("%s %v: %s", path, params, body)
	}
	return answer.Data
}

func results(data any) []any { return data.(map[string]any)["result"].([]any) }

// value returns the one sample of an instant query, or "" if it has none or several.
func (p *process) value(expr string) string {
	p.Helper()
	// A moment ahead, since PromQL's now is rounded to a millisecond.
	found := results(p.api("query", "query", expr, "time", fmt.Sprint(time.Now().Unix()+1)))
	if len(found) != 1 {
		return ""
	}
	return found[0].(map[string]any)["value"].([]any)[1].(string)
}

func (p *process) expect(values map[string]string) {
	p.Helper()
	for expr, want := range values {
		if got := p.value(expr); got != want {
			p.Errorf("%s is %q, want %q", expr, got, want)
		}
	}
}
