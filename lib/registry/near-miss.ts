/** The known key that `key` differs from only in letter case, separators or one slip of the finger. */
export function nearMiss (key: string, known: readonly string[]): string | undefined {
  const plain = key.toLowerCase().replace(/[-_ ]/g, '')
  return known.find(candidate => withinOneEdit(plain, candidate.toLowerCase()))
}

function withinOneEdit (a: string, b: string): boolean {
  let same = 0
  while (same < a.length && a[same] === b[same]) same++
  const swapped = a[same] === b[same + 1] && a[same + 1] === b[same] && a.slice(same + 2) === b.slice(same + 2)
  return swapped ||
    a.slice(same + 1) === b.slice(same + 1) ||
    a.slice(same + 1) === b.slice(same) ||
    a.slice(same) === b.slice(same + 1)
}
