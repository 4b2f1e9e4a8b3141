//go:build unix

package cluster

import (
	"encoding/json"
	"fmt"
	"math"
	"net/url"
	"strconv"
	"strings"
)

var expressions = []string{
	`requests`,
	`rate(requests{code=~"5.."}[2m])`,
	`sum by (job) (rate(requests[1m]))`,
	`avg without (host) (max_over_time(heat[3m]))`,
	`topk(3, heat)`,
	`quantile(0.9, heat)`,
	`count({__name__=~"requests|heat"})`,
	`sum by (host) (increase(requests[2m])) / on (host) heat`,
	`histogram_quantile(0.9, sum by (le) (rate(wait_bucket[2m])))`,
	`max_over_time(sum(heat offset 1m)[4m:30s])`,
	`absent(nothing)`,
}

// besideASingleNode gives the same data to the cluster and to a plain server. The function
// that it returns fails unless every node answers as that server does.
func besideASingleNode(f *fleet) func() {
	t, single := f.t, newNode(f.t, f.root, "single")
	single.start()
	var data strings.Builder
	for at := 0; at < 900; at += 15 {
		for h := range 12 {
			fmt.Fprintf(&data, "heat,host=h%d value=%g %d\n", h, 40+10*math.Sin(float64(at*(h+1)+h)), at)
			for i, code := range []string{"200", "500", "503"} {
				fmt.Fprintf(&data, "requests,host=h%d,job=j%d,code=%s value=%g %d\n", h, h%3, code, float64(at%(400+h)*(h+i+1))/3, at)
				fmt.Fprintf(&data, "wait_bucket,host=h%d,le=%s value=%di %d\n", h, [...]string{"1", "5", "+Inf"}[i], at*(h+10*min(i, 1)+i), at)
			}
		}
	}
	for _, n := range []*node{single, f.nodes[0]} {
		for _, step := range [][2]string{{"/write?precision=s", data.String()}, {`/api/v1/admin/delete_series?match[]=heat&start=300&end=400`, ""}} {
			eventually(t, n.name+" has the data", func() error { _, err := n.do(t.Context(), step[0], "", step[1]); return err })
		}
	}
	return func() {
		for _, expr := range expressions {
			want := evaluate(single, expr)
			for _, n := range f.nodes {
				got := evaluate(n, expr)
				if len(got) != len(want) || len(want) == 0 {
					t.Fatalf("%s has %d points on %s, and %d on a single node", expr, len(got), n.name, len(want))
				}
				for point, v := range want {
					// A sum across series is added up in another order.
					if g, ok := got[point]; !ok || math.Abs(g-v) > 1e-12*math.Abs(v) || math.IsNaN(g) != math.IsNaN(v) {
						t.Fatalf("%s at %s is %v on %s, and %v on a single node", expr, point, g, n.name, v)
					}
				}
			}
		}
	}
}

func evaluate(n *node, expr string) map[string]float64 {
	body, err := n.do(n.t.Context(), "/api/v1/query_range?start=0&end=900&step=20&query="+url.QueryEscape(expr), "", "")
	must(n.t, err)
	var answer struct {
		Data struct {
			Result []struct {
				Metric map[string]string
				Values [][2]any
			}
		}
	}
	must(n.t, json.Unmarshal(body, &answer))
	points := map[string]float64{}
	for _, s := range answer.Data.Result {
		for _, p := range s.Values {
			points[fmt.Sprint(s.Metric, p[0])], err = strconv.ParseFloat(fmt.Sprint(p[1]), 64)
			must(n.t, err)
		}
	}
	return points
}
