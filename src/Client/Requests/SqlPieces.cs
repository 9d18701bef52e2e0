using System.Collections;
using System.Numerics;
using System.Text;
using AsyncDb.Sql;
using AsyncDb.Values;

namespace AsyncDb.Requests;

/// <summary>A part of a <see cref="BoundSql"/>: text, or a hole with its value, values or name.</summary>
internal readonly record struct SqlPiece(HoleKind? Hole, object? Content)
{
    /// <summary>It starts SQL that is likely to differ from call to call.</summary>
    public bool VariesInLength { get; init; }

    public static SqlPiece OfValue(object? value) => new(value is IEnumerable && !ValueWriter.IsScalar(value) ? HoleKind.Collection : HoleKind.Value, value);
}

/// <summary>Makes a statement and its arguments of a <see cref="BoundSql"/>.</summary>
internal static class SqlPieces
{
    // Far below any database's limit, so that padding never passes one.
    private const int MaxPaddedArguments = 1024;

    public static (Statement Sql, object?[] Arguments) Join(List<SqlPiece> pieces)
    {
        var holes = new List<Hole>();
        var values = new List<object?>();
        var text = new StringBuilder();
        var paddedLength = PaddedLength(pieces);
        var varies = false;
        foreach (var piece in pieces)
        {
            varies |= piece.VariesInLength;
            if (piece.Hole is not { } kind)
            {
                text.Append((string?)piece.Content);
                continue;
            }

            var before = text.ToString();
            var first = values.Count;
            text.Clear();
            if (kind is HoleKind.Value or HoleKind.Collection)
            {
                values.Add(piece.Content);
            }
            else if (piece.Content is object?[] { Length: > 0 } items)
            {
                // After "in" a repeated value changes nothing, and lists of any length then share a few texts.
                var mayBeCached = paddedLength > 0 && SurelyEndsWithIn(before) && HaveOneType(items);

                // PostgreSQL compares with a sole item as "=" does, but casts several to a common type.
                var padding = mayBeCached && items.Length > 1 ? paddedLength - items.Length : 0;
                values.AddRange(items);
                values.AddRange(Enumerable.Repeat(items[^1], padding));
                varies |= !mayBeCached;
            }

            holes.Add(new Hole(before, kind, values.Count - first, kind == HoleKind.Name ? (string?)piece.Content : null));
        }

        var template = new SqlTemplate([.. holes], text.ToString());
        return (new Statement(template.NeutralText) { Template = template, PlanEachTime = varies }, [.. values]);
    }

    /// <summary>One length for all lists, so that their lengths do not multiply the texts; 0 if they are too long.</summary>
    private static int PaddedLength(List<SqlPiece> pieces)
    {
        var (longest, lists, others) = (0, 0L, 0);
        foreach (var piece in pieces)
        {
            longest = Math.Max(longest, piece.Hole == HoleKind.List ? ((object?[])piece.Content!).Length : 0);
            lists += piece.Hole == HoleKind.List ? 1 : 0;
            others += piece.Hole is HoleKind.Value or HoleKind.Collection ? 1 : 0;
        }

        var length = BitOperations.RoundUpToPowerOf2((uint)longest);
        return (length * lists) + others <= MaxPaddedArguments ? (int)length : 0;
    }

    /// <summary>PostgreSQL keeps a statement for each sequence of argument types, in which a null counts as a type.</summary>
    private static bool HaveOneType(object?[] items) => Array.TrueForAll(items, item => item?.GetType() == items[0]?.GetType());

    /// <summary>True only where every database would agree, since it is not known yet.</summary>
    private static bool SurelyEndsWithIn(string sql)
    {
        var text = sql.AsSpan().TrimEnd(" \t\r\n");
        var line = text[(text.LastIndexOf('\n') + 1)..];
        var mayBeComment = line.Contains('#') || line.Contains("--", StringComparison.Ordinal);
        return !mayBeComment && line is [.., 'i' or 'I', 'n' or 'N'] && line[..^2] is [] or [.., ' ' or '\t' or ')'];
    }
}
