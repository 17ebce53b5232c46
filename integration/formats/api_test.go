package formats

import (
	"fmt"
	"go/constant"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/copacc/copacc/"

func TestTheGoAPIOfRelease1IsWhole(t *testing.T) {
	t.Parallel()
	const path = "testdata/api-1.txt"
	features := exported(t, module+"peer", module+"proxy", module+"wire")
	if recording(path) {
		must(t, os.WriteFile(path, []byte(strings.Join(slices.Sorted(maps.Keys(features)), "")), 0o644))
	}
	promised, err := os.ReadFile(path)
	must(t, err)
	for feature := range strings.Lines(string(promised)) {
		if !features[feature] {
			t.Errorf("gone or changed: %s", feature)
		}
	}
}

// surface lists what a program can use, one feature on a line. A type goes by its
// public name, so it may move between packages behind an alias.
type surface struct {
	features map[string]bool
	names    map[*types.Named]string
}

func exported(t *testing.T, paths ...string) map[string]bool {
	listing, err := exec.Command("go", append([]string{"list", "-export", "-f", "{{.Export}}"}, paths...)...).Output()
	must(t, err)
	files := strings.Split(string(listing), "\n")
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(files[slices.Index(paths, path)])
	})
	s := surface{map[string]bool{}, map[*types.Named]string{}}
	var objects []types.Object
	for _, path := range paths {
		pkg, err := compiled.Import(path)
		must(t, err)
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() {
				objects = append(objects, object)
				_, isType := object.(*types.TypeName)
				if named, ok := types.Unalias(object.Type()).(*types.Named); ok && isType && s.names[named] == "" {
					s.names[named] = pkg.Name() + "." + name
				}
			}
		}
	}
	for _, object := range objects {
		name := object.Pkg().Name() + "." + object.Name()
		switch object := object.(type) {
		case *types.TypeName:
			s.members(name, object.Type())
		case *types.Const:
			s.add(name, "const "+s.spell(object.Type()))
			if _, named := types.Unalias(object.Type()).(*types.Named); named || object.Val().Kind() == constant.String {
				s.add(name, "= "+object.Val().ExactString())
			}
		default:
			s.add(name, s.spell(object.Type()))
		}
	}
	return s.features
}

func (s surface) add(name, what string) { s.features[name+" "+what+"\n"] = true }

func (s surface) members(name string, typ types.Type) {
	if fields, ok := typ.Underlying().(*types.Struct); ok {
		s.add(name, "struct")
		for i := range fields.NumFields() {
			if field := fields.Field(i); field.Exported() {
				s.add(name+"."+field.Name(), s.spell(field.Type()))
				if key, _, _ := strings.Cut(reflect.StructTag(fields.Tag(i)).Get("json"), ","); key != "" && !strings.HasPrefix(name, "wire.") {
					s.add(name+"."+field.Name(), "json "+key)
				}
			}
		}
	} else {
		s.add(name, "type "+s.spell(typ.Underlying()))
	}
	for method := range types.NewMethodSet(types.NewPointer(typ)).Methods() {
		if method.Obj().Exported() {
			s.add(name+"."+method.Obj().Name(), s.spell(method.Type()))
		}
	}
}

// spell writes a type without the names of parameters. It also lists the members
// of the module's types that a program can reach but not name.
func (s surface) spell(typ types.Type) string {
	switch typ := types.Unalias(typ).(type) {
	case *types.Named:
		if pkg := typ.Obj().Pkg(); s.names[typ] == "" && pkg != nil && strings.HasPrefix(pkg.Path(), module) {
			s.names[typ] = "internal." + typ.Obj().Name()
			s.members(s.names[typ], typ)
		}
		if name := s.names[typ]; name != "" {
			return name
		}
	case *types.Pointer:
		return "*" + s.spell(typ.Elem())
	case *types.Slice:
		return "[]" + s.spell(typ.Elem())
	case *types.Map:
		return "map[" + s.spell(typ.Key()) + "]" + s.spell(typ.Elem())
	case *types.Signature:
		dots := ""
		if typ.Variadic() {
			dots = "..."
		}
		return fmt.Sprintf("func(%s%s) (%s)", s.spell(typ.Params()), dots, s.spell(typ.Results()))
	case *types.Tuple:
		var each []string
		for v := range typ.Variables() {
			each = append(each, s.spell(v.Type()))
		}
		return strings.Join(each, ", ")
	}
	return types.TypeString(types.Unalias(typ), nil)
}
