package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tiering/s3"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
)

// tiers holds the flags of tiering.
type tiers struct {
	tsink.Tiering
	bucket, coldBucket string
	replica            bool
}

// addFlags adds what it takes to read from the buckets. Their names are parsed later, since
// the flag package would repeat a refused one, and with it any password.
func (t *tiers) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&t.bucket, "tier-bucket", "", "where old segments are kept: a folder, or a `URL` such as s3://BUCKET/PREFIX")
	cmd.Flags().StringVar(&t.coldBucket, "tier-cold-bucket", "", "another folder or `URL` for the cold tier")
	parsedFlag(cmd, "tier-cache", "size", "memory for ranges fetched from the bucket (default 64MiB)", units.ParseSize, into(&t.CacheBytes))
	parsedFlag(cmd, "tier-timeout", "duration", "limit of a request to the bucket (default 10s)", timetext.ParseDuration, into(&t.Timeout))
}

func (t *tiers) addReplicaFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&t.replica, "replica", false, "read what --tier-bucket holds, in place of a folder")
}

func (t *tiers) addPolicyFlags(cmd *cobra.Command) {
	parsedFlag(cmd, "tier-warm-after", "duration", "move points older than this to the bucket", timetext.ParseDuration, into(&t.WarmAfter))
	parsedFlag(cmd, "tier-cold-after", "duration", "move points older than this to the cold tier", timetext.ParseDuration, into(&t.ColdAfter))
	cmd.Flags().BoolVar(&t.Mirror, "tier-mirror", false, "keep a copy of the hot segments in the bucket too")
	parsedFlag(cmd, "tier-mirror-lag", "duration", "flush writes this soon, for the mirror (default 5m)", parseMirrorLag, into(&t.MirrorLag))
	parsedFlag(cmd, "tier-grace", "duration", "keep replaced objects this long, for replicas (default 15m)", timetext.ParseDuration, into(&t.Grace))
}

// parseMirrorLag refuses zero, which the engine would take for the default.
func parseMirrorLag(text string) (time.Duration, error) {
	d, err := timetext.ParseDuration(text)
	if err == nil && d <= 0 {
		err = errors.New("it must be longer than zero")
	}
	return d, err
}

// option returns the engine's option, which is nil without any flag.
func (t tiers) option() (o tsink.Option, err error) {
	switch {
	case t == tiers{}:
		return nil, nil
	case t.MirrorLag > 0 && !t.Mirror:
		return nil, misuse("--tier-mirror-lag needs --tier-mirror")
	case t.bucket == "":
		return nil, misuse("name the bucket with --tier-bucket")
	case t.ColdAfter > 0 && t.ColdAfter <= t.WarmAfter:
		return nil, misuse("--tier-cold-after must be longer than --tier-warm-after")
	}
	if t.Bucket, err = parseBucket(t.bucket); err != nil {
		return nil, misuse("--tier-bucket: %w", err)
	}
	if t.coldBucket != "" {
		if t.ColdBucket, err = parseBucket(t.coldBucket); err != nil {
			return nil, misuse("--tier-cold-bucket: %w", err)
		}
	}
	return tsink.WithTiering(t.Tiering), nil
}

func parseBucket(text string) (tiering.Bucket, error) {
	if !strings.Contains(text, "://") {
		return tiering.NewDir(nil, text), nil
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "s3" || u.Fragment != "" {
		return nil, errors.New("not a folder or s3://BUCKET/PREFIX")
	} else if u.User != nil {
		return nil, errors.New("credentials go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	c := s3.Config{Bucket: u.Host, Prefix: u.Path}
	parameters, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, err
	}
	for name := range parameters {
		switch value := parameters.Get(name); name {
		case "endpoint":
			c.Endpoint = value
		case "region":
			c.Region = value
		case "path-style":
			c.PathStyle, err = strconv.ParseBool(value)
		case "instance-role":
			c.InstanceRole, err = strconv.ParseBool(value)
		default:
			return nil, fmt.Errorf("unknown parameter %q; there are endpoint, region, path-style and instance-role", name)
		}
		if err != nil {
			return nil, fmt.Errorf("%s is neither true nor false", name)
		}
	}
	return s3.New(c)
}

// publish gets a command's changes into the bucket, which Close does not wait for.
func (t *tiers) publish(ctx context.Context, db *tsink.DB) error {
	if t.bucket == "" || ctx.Err() != nil {
		return nil
	}
	err := db.Flush(ctx)
	if errors.Is(err, tsink.ErrReadOnly) {
		return nil
	} else if err != nil {
		return err
	}
	if err := db.Maintain(ctx); err != nil {
		return fmt.Errorf("the change is stored, but the bucket lacks it until 'tsink tier sync': %w", err)
	}
	return nil
}

func tierCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "tier",
		Short: "Move old segments to a folder or S3, or rebuild a store from there",
		Long: `A bucket is a folder, or s3://BUCKET/PREFIX with any of the parameters endpoint,
region, path-style and instance-role. Credentials come from AWS_ACCESS_KEY_ID and
AWS_SECRET_ACCESS_KEY. The store does not remember its bucket: give --tier-bucket
to each command that needs it.`,
		Example: `  tsink tier sync -d data --tier-bucket /mnt/archive --tier-warm-after 7d
  tsink query --replica --tier-bucket 's3://metrics/a?endpoint=http://127.0.0.1:9000' cpu`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return misuse("say sync or take-over, or adopt") },
	}
	cmd.AddCommand(tierSyncCommand(), takeOverCommand(), adoptCommand())
	return cmd
}

func tierSyncCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "sync -d DIR --tier-bucket URL",
		Short:   "Move all that is due, and carry out deletes in the bucket",
		Example: "  tsink tier sync -d data --tier-bucket s3://metrics/a --tier-warm-after 7d --tier-cold-after 90d",
		Args:    cobra.NoArgs,
	}
	store := offlineFlags(cmd).withMaintenanceFlags()
	must(cmd.MarkFlagRequired("tier-bucket"))

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return store.use(func(db *tsink.DB) error {
			if err := db.SyncTiers(cmd.Context()); err != nil {
				return err
			}
			t := db.Stats().Tier
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "uploaded %s; %s hot, %s warm, %s cold\n",
				units.Plural(t.Uploads, "segment"), units.Size(t.Hot.Bytes), units.Size(t.Warm.Bytes), units.Size(t.Cold.Bytes))
			return err
		}, tsink.MustExist(), tsink.WithManualMaintenance())
	}
	return cmd
}

func takeOverCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "take-over -d DIR --tier-bucket URL",
		Short: "Become the writer of a bucket, in place of a lost or moved store",
		Long: `A new or empty DIR gets a store of what the bucket holds. A store that is in DIR
already must be as new as the bucket. The former writer is refused from then on.`,
		Example: "  tsink tier take-over -d data --tier-bucket s3://metrics/a",
		Args:    cobra.NoArgs,
	}
	store := offlineFlags(cmd)
	must(cmd.MarkFlagRequired("tier-bucket"))

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		options, err := store.settings()
		if err == nil {
			err = tsink.TakeOver(cmd.Context(), store.dir, options...)
		}
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is now the bucket's writer\n", store.dir)
		}
		return err
	}
	return cmd
}

func adoptCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "adopt -d DIR --tier-bucket URL",
		Short: "Go on with other buckets, in place of lost or replaced ones",
		Long: `A store refuses a bucket that is not the one it has used, such as an empty mount
point. Adopt makes the named buckets the store's. It lists the segments that they
lack, and changes nothing unless there are none or --drop-missing is given.
A new or empty DIR gets a store of what is left, as with take-over.`,
		Example: "  tsink tier adopt -d data --tier-bucket /mnt/archive --tier-cold-bucket /mnt/new",
		Args:    cobra.NoArgs,
	}
	store := offlineFlags(cmd)
	must(cmd.MarkFlagRequired("tier-bucket"))
	var adopt tsink.AdoptOptions
	cmd.Flags().BoolVar(&adopt.DropMissing, "drop-missing", false, "give up, for good, the segments that the buckets lack")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		options, err := store.settings()
		if err != nil {
			return err
		}
		missing, err := tsink.AdoptBuckets(cmd.Context(), store.dir, adopt, options...)
		for _, loss := range missing {
			fmt.Fprintln(cmd.ErrOrStderr(), "missing:", loss)
		}
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s now uses these buckets; %s given up\n", store.dir, units.Plural(len(missing), "segment"))
		}
		return err
	}
	return cmd
}

// open opens the folder, or the replica that stands in for it.
func (s *store) open(options []tsink.Option) (*tsink.DB, error) {
	if s.tiers.replica {
		return tsink.OpenReplica(s.cmd.Context(), options...)
	}
	return tsink.Open(s.dir, options...)
}
