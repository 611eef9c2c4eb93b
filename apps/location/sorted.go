package location

import (
	"slices"
	"sort"
)

// The directory's indexes are sorted slices, one for each network or switch:
// at a million VMs they take a fraction of the memory of maps.

func insert[T any](list []T, item T, compare func(a, b T) int) []T {
	i, _ := slices.BinarySearchFunc(list, item, compare)
	return slices.Insert(list, i, item)
}

func remove[T any](list []T, item T, compare func(a, b T) int) []T {
	if i, found := slices.BinarySearchFunc(list, item, compare); found {
		return slices.Delete(list, i, i+1)
	}
	return list
}

// edit inserts or removes, so that one function both builds and undoes an index.
func edit[T any](list *[]T, add bool, item T, compare func(a, b T) int) {
	if add {
		*list = insert(*list, item, compare)
	} else {
		*list = remove(*list, item, compare)
	}
}

// span returns the run of items for which compare gives 0.
func span[T any](list []T, compare func(T) int) []T {
	list = list[sort.Search(len(list), func(i int) bool { return compare(list[i]) >= 0 }):]
	end := sort.Search(len(list), func(i int) bool { return compare(list[i]) > 0 })
	return list[:end:end]
}

// keys yields each distinct key of a list that is sorted by that key.
func keys[T any](list []T, key func(T) string, yield func(string) bool) {
	for len(list) > 0 {
		first := key(list[0])
		if !yield(first) {
			return
		}
		list = list[sort.Search(len(list), func(i int) bool { return key(list[i]) != first }):]
	}
}
