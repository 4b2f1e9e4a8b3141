package secret

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"sync/atomic"
	"time"
)

// TLS is a certificate with its key, and the authorities of clients' certificates. A
// rotation touches no open connection. There is nothing until the first Reload.
type TLS struct {
	CertFile, KeyFile string
	ClientCAFile      string // empty: clients are not asked for certificates
	ClientOptional    bool
	Now               func() time.Time

	own         atomic.Pointer[tls.Certificate]
	authorities rotating[string] // in DER
}

// Prepare implements Reloader.
func (t *TLS) Prepare(context.Context) (Commit, error) {
	own, err := t.readOwn()
	if err != nil {
		return nil, fmt.Errorf("certificate %s with key %s: %w", t.CertFile, t.KeyFile, err)
	}
	var authorities []string
	if t.ClientCAFile != "" {
		if authorities, err = readAuthorities(t.ClientCAFile); err != nil {
			return nil, fmt.Errorf("client authorities %s: %w", t.ClientCAFile, err)
		}
	}
	return func(retire time.Time) {
		t.own.Store(own)
		t.authorities.replace(authorities, retire)
	}, nil
}

func (t *TLS) readOwn() (*tls.Certificate, error) {
	cert, err := readFile(t.CertFile)
	if err != nil {
		return nil, err
	}
	key, err := readFile(t.KeyFile)
	if err != nil {
		return nil, err
	}
	own, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, err
	}
	if now := t.Now(); own.Leaf != nil && (now.After(own.Leaf.NotAfter) || now.Add(time.Minute).Before(own.Leaf.NotBefore)) {
		return nil, fmt.Errorf("it is valid only from %s to %s", own.Leaf.NotBefore.Format(time.RFC3339), own.Leaf.NotAfter.Format(time.RFC3339))
	}
	return &own, nil
}

func readAuthorities(name string) (all []string, err error) {
	data, err := readFile(name)
	if err != nil {
		return nil, err
	}
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		if _, err := x509.ParseCertificate(block.Bytes); err != nil {
			return nil, err
		}
		all = append(all, string(block.Bytes))
	}
	if all == nil {
		return nil, fmt.Errorf("there is no PEM certificate in its %d bytes", len(data))
	}
	return all, nil
}

// Pool returns the certificates of a PEM file, for a client to trust.
func Pool(name string) (*x509.CertPool, error) {
	all, err := readAuthorities(name)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return poolOf(all), nil
}

func poolOf(authorities []string) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, der := range authorities {
		if cert, err := x509.ParseCertificate([]byte(der)); err == nil { // it was parsed before
			pool.AddCert(cert)
		}
	}
	return pool
}

// ServerConfig returns a configuration that gives each handshake what is then in force.
func (t *TLS) ServerConfig() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		config := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{*t.own.Load()}, Time: t.Now}
		if t.ClientCAFile == "" {
			return config, nil
		}
		var valid []string
		for _, a := range t.authorities.all() {
			if a.validAt(t.Now()) {
				valid = append(valid, a.value)
			}
		}
		config.ClientCAs, config.ClientAuth = poolOf(valid), tls.RequireAndVerifyClientCert
		if t.ClientOptional {
			config.ClientAuth = tls.VerifyClientCertIfGiven
		}
		return config, nil
	}}
}

// Trusts reports whether a client's certificate would still pass. A connection can
// outlive both the certificate and its authority.
func (t *TLS) Trusts(state *tls.ConnectionState, now time.Time) bool {
	for _, chain := range state.VerifiedChains {
		for _, a := range t.authorities.all() {
			if a.validAt(now) && !now.After(chain[0].NotAfter) && a.value == string(chain[len(chain)-1].Raw) {
				return true
			}
		}
	}
	return false
}

// Expiry returns the end of the server's own certificate.
func (t *TLS) Expiry() time.Time {
	if own := t.own.Load(); own != nil && own.Leaf != nil {
		return own.Leaf.NotAfter
	}
	return time.Time{}
}
