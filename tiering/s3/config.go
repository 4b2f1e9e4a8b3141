package s3

import (
	"cmp"
	"errors"
	"fmt"
	iofs "io/fs"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/tsink/tsink-go/tiering"
)

// Config says where a bucket is, and how to sign in.
type Config struct {
	Bucket string
	// Prefix is the folder in the bucket under which all keys lie.
	Prefix string
	// Endpoint is the server, such as "http://127.0.0.1:9000"; without a scheme, HTTPS.
	// The default is AWS_ENDPOINT_URL_S3 or AWS_ENDPOINT_URL, and then Amazon's.
	Endpoint string
	// Region defaults to AWS_REGION or AWS_DEFAULT_REGION, and then to asking the server.
	Region string
	// PathStyle puts the bucket's name in the path, not the host name. Without it that
	// is done for all servers but those of the large clouds.
	PathStyle bool

	// These default to AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN.
	AccessKey, SecretKey, SessionToken string
	// InstanceRole takes credentials from the role of the machine, container or pod instead.
	InstanceRole bool
	// RoleEndpoint replaces the usual address at which InstanceRole asks.
	RoleEndpoint string

	// Transport, if set, carries every request.
	Transport http.RoundTripper
}

// New returns the bucket that c describes, which must exist. It makes no request.
func New(c Config) (tiering.Bucket, error) {
	b, err := c.open()
	if err != nil {
		return nil, fmt.Errorf("S3 bucket %q: %w", c.Bucket, err)
	}
	return b, nil
}

func (c Config) open() (*bucket, error) {
	if err := s3utils.CheckValidBucketName(c.Bucket); err != nil {
		return nil, err
	}
	prefix := strings.Trim(c.Prefix, "/")
	if prefix != "" {
		if !iofs.ValidPath(prefix) || prefix == "." {
			return nil, fmt.Errorf("the prefix %q has an empty part, or one of dots", c.Prefix)
		}
		prefix += "/"
	}
	endpoint, err := c.endpoint()
	if err != nil {
		return nil, err
	}
	o := &minio.Options{
		Secure: endpoint.Scheme == "https", Transport: c.Transport,
		Region:     cmp.Or(c.Region, os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION")),
		MaxRetries: 1, // attempts, in fact; package tiering retries
	}
	if c.PathStyle {
		o.BucketLookup = minio.BucketLookupPath
	}
	if o.Creds, err = c.credentials(); err != nil {
		return nil, err
	}
	core, err := minio.NewCore(endpoint.Host, o)
	if err != nil {
		return nil, err
	}
	return &bucket{*core, c.Bucket, prefix}, nil
}

func (c Config) endpoint() (*url.URL, error) {
	text := cmp.Or(c.Endpoint, os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"), "s3.amazonaws.com")
	if !strings.Contains(text, "://") {
		text = "https://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
		// The text is left out, since it may hold a password.
		return nil, errors.New("the endpoint is not of the form http[s]://host[:port]")
	}
	return u, nil
}

func (c Config) credentials() (*credentials.Credentials, error) {
	given := c.AccessKey != "" || c.SecretKey != "" || c.SessionToken != ""
	switch {
	case c.InstanceRole && given:
		return nil, errors.New("give either keys or the instance role")
	case c.InstanceRole:
		client := &http.Client{Transport: c.Transport, Timeout: 5 * time.Second}
		return credentials.New(&credentials.IAM{Endpoint: c.RoleEndpoint, Client: client}), nil
	case !given:
		c.AccessKey, c.SecretKey, c.SessionToken = os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY"), os.Getenv("AWS_SESSION_TOKEN")
	}
	if c.AccessKey == "" || c.SecretKey == "" {
		return nil, errors.New("no credentials: give an access key and a secret key, set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or ask for the instance role")
	}
	return credentials.NewStaticV4(c.AccessKey, c.SecretKey, c.SessionToken), nil
}
