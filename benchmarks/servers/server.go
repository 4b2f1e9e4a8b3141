// Package servers runs whole servers, as users do, and drives them over HTTP on loopback.
package servers

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"strconv"
	"time"
)

// Command returns the program and arguments of a server on a store and an address.
type Command func(dir, addr string) []string

// Tsink is the tsink binary at path. It syncs as Prometheus does, unless durable.
func Tsink(path string, durable bool) Command {
	return func(dir, addr string) []string {
		args := []string{path, "serve", "-d", dir, "--listen", addr, "--self-metrics=false"}
		if !durable {
			args = append(args, "--sync", "os")
		}
		return args
	}
}

// Prometheus is the prometheus on PATH, scraping nothing.
func Prometheus(dir, addr string) []string {
	return []string{"prometheus", "--config.file=" + os.DevNull, "--storage.tsdb.path=" + dir, "--web.listen-address=" + addr,
		"--web.enable-remote-write-receiver", "--storage.tsdb.retention.time=100y"}
}

// VictoriaMetrics is the victoria-metrics on PATH, without its cache of answers.
func VictoriaMetrics(dir, addr string) []string {
	return []string{"victoria-metrics", "-storageDataPath=" + dir, "-httpListenAddr=" + addr, "-retentionPeriod=100y", "-search.disableCache"}
}

// Server is a running server.
type Server struct {
	ctx    context.Context
	url    string
	client *http.Client
}

// Run starts a server, calls use once it is ready, and stops it. It returns the CPU time
// of the whole process.
func Run(ctx context.Context, command Command, dir string, use func(*Server) error) (cpu time.Duration, err error) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	free.Close()
	args := command(dir, free.Addr().String())
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	var log bytes.Buffer
	if cmd.Stderr = &log; cmd.Start() != nil {
		return 0, fmt.Errorf("cannot start %s", args[0])
	}
	alive, ended := context.WithCancel(ctx)
	exit := make(chan error, 1)
	go func() { defer ended(); exit <- cmd.Wait() }()

	s := &Server{alive, "http://" + free.Addr().String(), &http.Client{Transport: &http.Transport{DisableCompression: true}}}
	if err = s.awaitReady(); err == nil {
		err = use(s)
	}
	s.client.CloseIdleConnections()
	if cmd.Process.Signal(os.Interrupt) != nil {
		_ = cmd.Process.Kill() // Windows has no signals; elsewhere it has ended
	}
	if err = errors.Join(err, <-exit); err != nil {
		return 0, fmt.Errorf("%s: %w\n%s", args[0], err, log.Bytes()[max(0, log.Len()-2000):])
	}
	return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), nil
}

func (s *Server) awaitReady() error {
	for deadline := time.Now().Add(5 * time.Minute); ; time.Sleep(50 * time.Millisecond) {
		if _, err := s.do(http.MethodGet, "/-/ready", nil); err == nil || s.ctx.Err() != nil || time.Now().After(deadline) {
			return err
		}
	}
}

func (s *Server) do(method, path string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(s.ctx, method, s.url+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if body != nil {
		request.Header.Set("Content-Type", "application/x-protobuf")
		request.Header.Set("Content-Encoding", "snappy")
	}
	response, err := s.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode >= http.StatusMultipleChoices {
		err = refusal{response.StatusCode, fmt.Errorf("%.100s: %s: %.300s", path, response.Status, answer)}
	}
	return answer, err
}

// Range returns the undecoded answer to a range query.
func (s *Server) Range(expr string, start, end time.Time, step time.Duration) ([]byte, error) {
	params := url.Values{
		"query": {expr}, "start": {start.UTC().Format(time.RFC3339Nano)}, "end": {end.UTC().Format(time.RFC3339Nano)},
		"step": {strconv.Itoa(int(step.Seconds()))},
	}
	return s.do(http.MethodGet, "/api/v1/query_range?"+params.Encode(), nil)
}

// Tally returns the number and the sum of the points in an answer of Range.
func Tally(answer []byte) (points, sum float64, err error) {
	var parsed struct {
		Data struct{ Result []struct{ Values [][2]any } }
	}
	err = json.Unmarshal(answer, &parsed)
	for _, series := range parsed.Data.Result {
		for _, p := range series.Values {
			v, parseErr := strconv.ParseFloat(fmt.Sprint(p[1]), 64)
			points, sum, err = points+1, sum+v, errors.Join(err, parseErr)
		}
	}
	return points, sum, err
}
