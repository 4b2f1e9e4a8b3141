package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"os"
	"strings"
	"unicode"

	"github.com/spf13/cobra"
)

// credentials are what a command shows a server. A token is never a flag, which every
// user of the machine could read.
type credentials struct{ tokenFile, tenant, caFile, certFile, keyFile string }

func credentialFlags(cmd *cobra.Command) *credentials {
	c, flags := new(credentials), cmd.Flags()
	flags.StringVar(&c.tokenFile, "token-file", "", "with --url: `file` with a token (default: $TSINK_TOKEN, or the file $TSINK_TOKEN_FILE)")
	flags.StringVar(&c.tenant, "tenant", "", "with --url: the tenant's `name` (default: $TSINK_TENANT, or \"default\")")
	flags.StringVar(&c.caFile, "ca-file", "", "with --url: PEM `file` of the server's authority (default: $TSINK_CA_FILE, or the system's)")
	flags.StringVar(&c.certFile, "cert-file", "", "with --url: PEM `file` of a client certificate (default: $TSINK_CERT_FILE)")
	flags.StringVar(&c.keyFile, "key-file", "", "with --url: PEM `file` of its key (default: $TSINK_KEY_FILE)")
	return c
}

// given reports whether any of the flags was.
func (c *credentials) given() bool { return c != nil && *c != credentials{} }

func (c *credentials) token() (string, error) {
	token := strings.TrimSpace(os.Getenv("TSINK_TOKEN"))
	file := cmp.Or(c.tokenFile, os.Getenv("TSINK_TOKEN_FILE"))
	if c.tokenFile == "" && (token != "" || file == "") {
		return token, nil
	}
	text, err := os.ReadFile(file)
	if err != nil {
		return "", fmt.Errorf("--token-file: %w", err)
	}
	// It may be the server's own file, with comments and several tokens.
	for line := range strings.Lines(strings.TrimPrefix(string(text), "\uFEFF")) {
		if line = strings.TrimSpace(line); strings.ContainsFunc(line, unicode.IsControl) && line[0] != '#' {
			return "", fmt.Errorf("--token-file: %s is not ASCII text", file)
		} else if line != "" && line[0] != '#' {
			return line, nil
		}
	}
	return "", fmt.Errorf("--token-file: there is no token in %s", file)
}

// client returns an HTTP client that sends the credentials with every request.
func (c *credentials) client(context.Context) (*http.Client, error) {
	token, err := c.token()
	if err != nil {
		return nil, err
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if file := cmp.Or(c.caFile, os.Getenv("TSINK_CA_FILE")); file != "" {
		text, err := os.ReadFile(file)
		if err != nil {
			return nil, fmt.Errorf("--ca-file: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("--ca-file: there is no PEM certificate in %s", file)
		}
	}
	if file := cmp.Or(c.certFile, os.Getenv("TSINK_CERT_FILE")); file != "" {
		own, err := tls.LoadX509KeyPair(file, cmp.Or(c.keyFile, os.Getenv("TSINK_KEY_FILE"), file))
		if err != nil {
			return nil, fmt.Errorf("--cert-file and --key-file: %w", err)
		}
		config.Certificates = []tls.Certificate{own}
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig = config
	return &http.Client{
		Transport: signer{transport, token, cmp.Or(c.tenant, os.Getenv("TSINK_TENANT"))},
		// The token would go wherever a redirect led.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, nil
}

type signer struct {
	*http.Transport
	token, tenant string
}

func (s signer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	if s.token != "" {
		r.Header.Set("Authorization", "Bearer "+s.token)
	}
	if s.tenant != "" {
		r.Header.Set("X-Tsink-Tenant", s.tenant)
	}
	return s.Transport.RoundTrip(r)
}
