// Package access says what a caller may do: roles, the principals that hold them, and a
// log of the latest decisions. What no grant allows is denied.
package access

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink/server/internal/tenant"
)

// Any stands for every tenant.
const Any = "*"

const onTenant = "tenant"

// Right is an action on a resource, and for the resource "tenant" on which one.
type Right struct{ Action, Resource, Tenant string }

func (r Right) String() string {
	return strings.TrimSuffix(r.Action+":"+r.Resource+"/"+r.Tenant, "/")
}

var kinds = []string{"read:tenant", "write:tenant", "delete:tenant", "read:admin", "write:admin", "read:system", "write:system"}

func parseRight(text string) (Right, error) {
	kind, name, named := strings.Cut(text, "/")
	action, resource, _ := strings.Cut(kind, ":")
	switch {
	case !slices.Contains(kinds, kind):
		return Right{}, fmt.Errorf("%q is not one of %s", text, strings.Join(kinds, ", "))
	case named && resource != onTenant:
		return Right{}, fmt.Errorf("%q: only a right on a tenant takes a name", text)
	case named && name != Any:
		return Right{action, resource, name}, tenant.CheckName(name)
	}
	return Right{action, resource, name}, nil
}

var builtIn = map[string][]string{
	"reader":  {"read:tenant"},
	"writer":  {"write:tenant"},
	"editor":  {"read:tenant", "write:tenant"},
	"owner":   {"read:tenant", "write:tenant", "delete:tenant"},
	"monitor": {"read:system"},
	"admin":   {"read:tenant/*", "write:tenant/*", "delete:tenant/*", "read:admin", "write:admin", "read:system", "write:system"},
}

// Roles are lists of rights by name. A right on "tenant" that names none is on the
// tenants of whoever holds the role.
type Roles map[string][]Right

// NewRoles returns the built-in roles and those given, written as "read:tenant/acme".
func NewRoles(custom map[string][]string) (Roles, error) {
	roles := Roles{}
	for _, set := range [...]map[string][]string{builtIn, custom} {
		for name, texts := range set {
			if _, taken := roles[name]; taken {
				return nil, fmt.Errorf("role %s is built in", name)
			}
			roles[name] = nil
			for _, text := range texts {
				right, err := parseRight(text)
				if err != nil {
					return nil, fmt.Errorf("role %s: %w", name, err)
				}
				roles[name] = append(roles[name], right)
			}
		}
	}
	return roles, nil
}

// Binding gives roles on tenants.
type Binding struct{ Roles, Tenants []string }

// Check refuses a binding that names an unknown role or an impossible tenant.
func (r Roles) Check(b Binding) error {
	for _, role := range b.Roles {
		if _, ok := r[role]; !ok {
			return fmt.Errorf("there is no role %.100q; there are %s", role, strings.Join(slices.Sorted(maps.Keys(r)), ", "))
		}
	}
	for _, name := range b.Tenants {
		if err := tenant.CheckName(name); err != nil && name != Any {
			return err
		}
	}
	return nil
}

// Principal is a caller whose credentials are good.
type Principal struct {
	Name   string // such as account:grafana
	rights []Right
}

// Principal returns a caller with the rights of all the bindings. An unknown role has none.
func (r Roles) Principal(name string, bindings ...Binding) *Principal {
	p := &Principal{Name: name}
	for _, b := range bindings {
		for _, role := range b.Roles {
			for _, right := range r[role] {
				if right.Resource != onTenant || right.Tenant != "" {
					p.rights = append(p.rights, right)
					continue
				}
				for _, right.Tenant = range b.Tenants {
					p.rights = append(p.rights, right)
				}
			}
		}
	}
	return p
}

// Has reports whether p holds a right. No right implies another.
func (p *Principal) Has(need Right) bool {
	return slices.ContainsFunc(p.rights, func(r Right) bool {
		return r.Action == need.Action && r.Resource == need.Resource && (r.Tenant == need.Tenant || r.Tenant == Any)
	})
}

// Covers reports whether p holds every right of other.
func (p *Principal) Covers(other *Principal) bool {
	return !slices.ContainsFunc(other.rights, func(r Right) bool { return !p.Has(r) })
}
