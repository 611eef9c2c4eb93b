// Package settings gives each setting of a kind of object its flag, and turns the
// flags of a command line into the body of a PUT or a PATCH. It may import catalog and cmdline.
package settings

import (
	"cmp"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/internal/catalog"
)

// setting is a field of a kind's settings, or of an object within them.
type setting struct {
	catalog.Flag
	path     []string
	value    reflect.Type
	required bool
}

// Settings is those of one kind.
type Settings struct{ all []setting }

// Of returns the settings of a kind. The kinds that are part of it adjust the flags of their own.
func Of(kind catalog.Kind, kinds []catalog.Kind) (s Settings) {
	s.add(nil, kind.Spec, kind.Flags, func(field string) []catalog.Flag {
		if i := slices.IndexFunc(kinds, func(k catalog.Kind) bool { return k.PartOf == kind.Plural && k.Name == field }); i >= 0 {
			return kinds[i].Flags
		}
		return nil
	})
	return s
}

func (s *Settings) add(path []string, spec reflect.Type, flags []catalog.Flag, flagsOfPart func(string) []catalog.Flag) {
	for _, field := range reflect.VisibleFields(spec) {
		name, value := catalog.JSONName(field), field.Type
		if value.Kind() == reflect.Pointer {
			value = value.Elem()
		}
		one := setting{path: append(slices.Clip(path), name), value: value, required: path == nil && field.Tag.Get("json") == name}
		if i := slices.IndexFunc(flags, func(f catalog.Flag) bool { return f.Field == name }); i >= 0 {
			one.Flag = flags[i]
		}
		switch {
		case name == "":
		case value.Kind() == reflect.Struct:
			s.add(one.path, value, flagsOfPart(name), flagsOfPart)
		default:
			one.Name, one.Usage = cmp.Or(one.Name, strings.ReplaceAll(name, "_", "-")), cmp.Or(one.Usage, field.Tag.Get("doc"))
			s.all = append(s.all, one)
		}
	}
}

func (s setting) flag() cli.Flag {
	generic := &cli.GenericFlag{Name: s.Name, Usage: s.Usage, DefaultText: s.Default}
	switch kind := s.value.Kind(); {
	case kind == reflect.String:
		return &cli.StringFlag{Name: s.Name, Usage: s.Usage, DefaultText: s.Default}
	case kind == reflect.Bool:
		return &cli.BoolFlag{Name: s.Name, Usage: s.Usage, DefaultText: s.Default, DisableDefaultText: s.Default == ""}
	case s.value.ConvertibleTo(reflect.TypeFor[int]()):
		generic.Value = new(cmdline.Decimal)
	case kind == reflect.Slice && s.value.Elem().Kind() == reflect.String:
		return &cli.StringSliceFlag{Name: s.Name, Usage: s.Usage, DefaultText: s.Default}
	case kind == reflect.Slice && s.value.Elem().Kind() == reflect.Struct:
		generic.Value = &cmdline.Records{Item: s.value.Elem()}
	case kind == reflect.Slice:
		generic.Value = new(cmdline.Decimals)
	default:
		generic.Value = new(cmdline.Texts) // a map, as KEY=VALUE
	}
	return generic
}

// Flags returns a flag for each setting, and one for labels. Those for a patch have no defaults, and none is required.
func (s Settings) Flags(patch bool) (flags []cli.Flag) {
	for _, one := range s.all {
		if patch {
			one.Default = ""
			if one.value.ConvertibleTo(reflect.TypeFor[int]()) {
				one.Default = "unchanged"
			}
		} else if one.required {
			one.Usage += " (required)"
		}
		flags = append(flags, one.flag())
	}
	flags = append(flags, &cli.GenericFlag{Name: "label", Value: new(cmdline.Texts), Usage: "give it the label `KEY=VALUE`; may be repeated"})
	if patch {
		const usage = "return a `SETTING` to its default, or with label.KEY remove a label; may be repeated"
		flags = append(flags, &cli.GenericFlag{Name: "clear", Value: new(cmdline.Texts), Usage: usage})
	}
	return flags
}

// Body is a JSON object.
type Body map[string]any

// put refuses a path that is given already.
func (b Body) put(path []string, value any) bool {
	old, given := b[path[0]]
	if len(path) == 1 {
		b[path[0]] = value
		return !given
	}
	if !given {
		old = Body{}
		b[path[0]] = old
	}
	inner, isObject := old.(Body)
	return isObject && inner.put(path[1:], value)
}

// Has reports whether the body gives a field, whose path has dots.
func (b Body) Has(field string) bool {
	first, rest, _ := strings.Cut(field, ".")
	inner, isObject := b[first].(Body)
	return b[field] != nil || isObject && inner.Has(rest)
}

// Read returns what the flags of a command line give.
func (s Settings) Read(c *cli.Context) (Body, error) {
	body := Body{}
	for _, one := range append(slices.Clip(s.all), labels) {
		if !c.IsSet(one.Name) {
			continue
		}
		switch value := c.Generic(one.Name).(type) {
		case *cmdline.Decimal, *cmdline.Decimals:
			body.put(one.path, value)
		case *cmdline.Records:
			body.put(one.path, value.All)
		case *cli.StringSlice:
			body.put(one.path, slices.DeleteFunc(value.Value(), func(item string) bool { return item == "" && len(value.Value()) == 1 }))
		case *cmdline.Texts:
			for _, pair := range *value {
				if key, text, found := strings.Cut(pair, "="); !found {
					return nil, fmt.Errorf("--%s: %q is not KEY=VALUE", one.Name, pair)
				} else if !body.put(append(slices.Clip(one.path), key), text) {
					return nil, fmt.Errorf("--%s: %q is given twice", one.Name, key)
				}
			}
		default:
			body.put(one.path, c.Value(one.Name))
		}
	}
	if cleared, ok := c.Generic("clear").(*cmdline.Texts); ok {
		return body, s.clear(body, *cleared)
	}
	return body, nil
}

var labels = setting{Flag: catalog.Flag{Name: "label"}, path: []string{"labels"}}

// clear takes a setting by its flag's name or its field's, a whole object within the settings, or one label.
func (s Settings) clear(body Body, texts []string) error {
	paths := map[string][]string{}
	var names []string
	for _, one := range append(slices.Clip(s.all), labels) {
		paths[one.path[0]], paths[strings.Join(one.path, ".")] = one.path[:1], one.path
		paths[one.Name], names = one.path, append(names, one.Name)
	}
	for _, text := range texts {
		list := strings.Split(text, ",")
		if first, key, _ := strings.Cut(text, "."); key != "" && (first == "label" || first == "labels") {
			list, paths[text] = []string{text}, []string{"labels", key}
		}
		for _, name := range list {
			if path := paths[name]; path == nil {
				return fmt.Errorf("--clear: %q is not one of %s, or label.KEY", name, strings.Join(names, ", "))
			} else if !body.put(path, nil) {
				return fmt.Errorf("--clear: %s is given twice, or with a value too", name)
			}
		}
	}
	return nil
}

var placeholder = regexp.MustCompile(`\b[A-Z]{2,}\b`)

// Filters returns a flag for each parameter of a query that has a usage tag.
func Filters(query reflect.Type) (flags []cli.Flag) {
	for _, field := range reflect.VisibleFields(query) {
		name, usage := strings.ReplaceAll(field.Tag.Get("query"), "_", "-"), field.Tag.Get("usage")
		if words := placeholder.FindAllStringIndex(usage, -1); words != nil {
			last := words[len(words)-1]
			usage = usage[:last[0]] + "`" + usage[last[0]:last[1]] + "`" + usage[last[1]:]
		}
		if field.Tag.Get("enum") == "true,false" && usage != "" {
			flags = append(flags, &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true})
		} else if usage != "" {
			flags = append(flags, &cli.StringFlag{Name: name, Usage: usage})
		}
	}
	return flags
}
