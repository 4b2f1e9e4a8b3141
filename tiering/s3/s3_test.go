package s3_test

import (
	"errors"
	"fmt"
	iofs "io/fs"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tiering/buckettest"
	"github.com/tsink/tsink-go/tiering/s3"
	"github.com/tsink/tsink-go/tiering/s3/s3test"
)

func open(t *testing.T, c s3.Config) tiering.Bucket {
	t.Helper()
	b, err := s3.New(c)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestRealServer(t *testing.T) {
	server := s3test.Start(t)
	buckettest.Run(t, func(t *testing.T) tiering.Bucket {
		c := server
		c.Prefix = "/" + t.Name() + "/"
		return open(t, c)
	})
	t.Run("WrongSettingsAreNotAnEmptyBucket", func(t *testing.T) {
		wrongKey, wrongBucket := server, server
		wrongKey.SecretKey, wrongBucket.Bucket = "wrong", "missing"
		for want, c := range map[error]s3.Config{iofs.ErrPermission: wrongKey, iofs.ErrInvalid: wrongBucket} {
			if _, _, err := open(t, c).Load(t.Context(), "k", ""); !errors.Is(err, want) || errors.Is(err, iofs.ErrNotExist) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
	})
}

// onlyTo refuses, without sending it, any request for another server than the test's.
type onlyTo struct {
	t      *testing.T
	server *httptest.Server
}

func (o onlyTo) RoundTrip(r *http.Request) (*http.Response, error) {
	if "http://"+r.URL.Host != o.server.URL {
		o.t.Errorf("a request for %s", r.URL)
		return nil, errors.New("not the test's server")
	}
	return o.server.Client().Transport.RoundTrip(r)
}

func mock(t *testing.T, serve http.HandlerFunc) s3.Config {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Last-Modified", "Mon, 02 Jan 2006 15:04:05 GMT")
		w.Header().Set("ETag", `"1"`)
		serve(w, r)
	}))
	t.Cleanup(server.Close)
	return s3.Config{Bucket: "test", Endpoint: server.URL, Region: "here", AccessKey: "given", SecretKey: "secret", Transport: onlyTo{t, server}}
}

func halfABody(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Length", "4")
	w.Header().Set("Content-Range", "bytes 2-5/9")
	w.WriteHeader(http.StatusPartialContent)
	fmt.Fprint(w, "23")
}

func TestWrongAnswersToARangeAreErrors(t *testing.T) {
	for name, serve := range map[string]http.HandlerFunc{
		"half a body":   halfABody,
		"range ignored": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "012345678") },
		"503":           func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) },
	} {
		if err := open(t, mock(t, serve)).ReadAt(t.Context(), "k", make([]byte, 4), 2); err == nil || errors.Is(err, iofs.ErrNotExist) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestBusyServerAndHalfABodyAreRetried(t *testing.T) {
	var requests atomic.Int32
	r, err := tiering.NewRemote(tiering.Options{Bucket: open(t, mock(t, func(w http.ResponseWriter, r *http.Request) {
		switch requests.Add(1) {
		case 1:
			w.WriteHeader(http.StatusServiceUnavailable)
		case 2:
			halfABody(w, r)
		default:
			w.WriteHeader(http.StatusNotFound)
		}
	}))})
	if err != nil {
		t.Fatal(err)
	}
	_, err = r.Catalog(t.Context(), nil)
	if s := r.Stats(); !errors.Is(err, tiering.ErrNoCatalog) || requests.Load() != 3 || s.Requests != 3 || s.Failures != 2 {
		t.Errorf("got %v after %d requests, and counted %+v", err, requests.Load(), s)
	}
}

func TestInstanceRoleIsUsedOnlyWhenAskedFor(t *testing.T) {
	for _, name := range strings.Fields(`AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY AWS_SESSION_TOKEN AWS_WEB_IDENTITY_TOKEN_FILE
		AWS_CONTAINER_CREDENTIALS_RELATIVE_URI AWS_CONTAINER_CREDENTIALS_FULL_URI AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE`) {
		t.Setenv(name, "")
	}
	var asked atomic.Bool
	c := mock(t, func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.URL.Path, "/latest/") {
			fmt.Fprint(w, r.Header.Get("Authorization"))
			return
		}
		if asked.Store(true); strings.HasSuffix(r.URL.Path, "/name") {
			fmt.Fprint(w, `{"Code":"Success","AccessKeyId":"role","SecretAccessKey":"s","Expiration":"2999-01-01T00:00:00Z"}`)
		} else {
			fmt.Fprint(w, "name")
		}
	})
	c.RoleEndpoint = c.Endpoint
	wantSigner := func(key string) {
		t.Helper()
		data, _, err := open(t, c).Load(t.Context(), "k", "")
		if err != nil || !strings.Contains(string(data), "Credential="+key+"/") || asked.Load() != c.InstanceRole {
			t.Fatalf("signed as %q, %v; want %s. The role was asked: %v", data, err, key, asked.Load())
		}
	}
	keyless := c
	keyless.AccessKey, keyless.SecretKey = "", ""
	if _, err := s3.New(keyless); err == nil || !strings.Contains(err.Error(), "AWS_ACCESS_KEY_ID") {
		t.Fatalf("without credentials: %v", err)
	}
	t.Setenv("AWS_ACCESS_KEY_ID", "environment")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "s")
	wantSigner("given")
	c = keyless
	wantSigner("environment")
	c.InstanceRole = true
	wantSigner("role")
}

func TestBadSettingsAreRefusedWithoutShowingSecrets(t *testing.T) {
	good := mock(t, func(http.ResponseWriter, *http.Request) { t.Error("a request") })
	for i, spoil := range []func(*s3.Config){
		func(c *s3.Config) { c.Bucket = "" },
		func(c *s3.Config) { c.Prefix = "a/../b" },
		func(c *s3.Config) { c.Endpoint += "/path" },
		func(c *s3.Config) { c.Endpoint = strings.Replace(c.Endpoint, "http", "ftp", 1) },
		func(c *s3.Config) { c.Endpoint = strings.Replace(c.Endpoint, "//", "//user:hunter2@", 1) },
		func(c *s3.Config) { c.SecretKey = "" },
		func(c *s3.Config) { c.InstanceRole, c.RoleEndpoint = true, c.Endpoint },
	} {
		c := good
		spoil(&c)
		if _, err := s3.New(c); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("case %d: %v", i, err)
		}
	}
}
