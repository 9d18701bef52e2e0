namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Values as SQL that means the same whatever <c>standard_conforming_strings</c> is.</summary>
internal static class Quoting
{
    public static string Literal(string text)
    {
        var quoted = text.Contains('\0') ? throw ArgumentText.HoldsNul() : "'" + text.Replace("'", "''") + "'";
        return text.Contains('\\') ? "E" + quoted.Replace(@"\", @"\\") : quoted;
    }

    /// <summary>A literal with the value and the type that <paramref name="value"/> has as an argument.</summary>
    public static string Value(object? value)
    {
        if (value is TypedArg)
        {
            throw RequestException.Usage("A TypedArg cannot be quoted. Quote its value, and write the cast in the SQL.");
        }

        var type = ArgumentText.TypeOf(value);
        var text = value is null ? "NULL" : ArgumentText.Of(value, type);
        if (type is Oid.Unspecified or Oid.Bool or Oid.Int2 or Oid.Int4 or Oid.Int8 or Oid.Numeric)
        {
            // A minus before a negative number would start a comment.
            return text[0] == '-' ? $"({text})" : text;
        }

        return BuiltInType.Find(type) is { } known ? $"{Literal(text)}::{known.Name}{(known.ArrayId == type ? "[]" : "")}" : Literal(text);
    }
}
