using System.Buffers;
using System.Collections;
using System.Globalization;
using AsyncDb.Values;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Takes the values of a statement's arguments out of the server's messages, which end up in logs.</summary>
internal sealed class Redactor
{
    private const string Hidden = "...";

    // Shorter words would be hidden by chance more often than not.
    private const int ShortestBareValue = 3;

    private static readonly SearchValues<char> QuotationMarks = SearchValues.Create("\"\u00AB\u00BB\u201C\u201D\u201E");

    private readonly List<string> _values = [];

    public Redactor(ReadOnlySpan<EncodedValue> arguments)
    {
        foreach (var argument in arguments)
        {
            Add(argument.Decode());
        }
    }

    /// <summary>For the values of one of the app's functions, which may be of any type.</summary>
    public static Redactor Of(IEnumerable<object?> values)
    {
        var redactor = new Redactor([]);
        redactor.Add(values);
        return redactor;
    }

    public string HideInMessage(ServerError error)
    {
        // A data error quotes the offending value, or a piece of it, or its converted form.
        var (first, last) = (error.Message.AsSpan().IndexOfAny(QuotationMarks), error.Message.AsSpan().LastIndexOfAny(QuotationMarks));
        return Hide(error.IsInClass("22") && first < last ? error.Message[..(first + 1)] + Hidden + error.Message[last..] : error.Message, error);
    }

    public string Hide(string text, ServerError error)
    {
        // The server's own constraint errors hold only names, and an argument may happen to equal one.
        if (error.IsInClass("23") && (error.Table ?? error.Schema) is not null)
        {
            return text;
        }

        var mayBeBare = error.IsInClass("22") || error.Context is not null;
        foreach (var value in _values.OrderByDescending(value => value.Length))
        {
            for (var at = text.IndexOf(value, StringComparison.Ordinal); at >= 0; at = text.IndexOf(value, at + 1, StringComparison.Ordinal))
            {
                var end = at + value.Length;
                var (before, after) = (at > 0 ? text[at - 1] : ' ', end < text.Length ? text[end] : ' ');
                if ((QuotationMarks.Contains(before) && QuotationMarks.Contains(after) && error.Position is null)
                    || (mayBeBare && value.Length >= ShortestBareValue && !char.IsLetterOrDigit(before) && !char.IsLetterOrDigit(after)))
                {
                    text = text[..at] + Hidden + text[end..];
                    at += Hidden.Length - 1;
                }
            }
        }

        return text;
    }

    private void Add(object? value)
    {
        switch (value)
        {
            case TypedArg typed:
                Add(typed.Value);
                break;
            case NamedArg named:
                Add(named.Value);
                break;
            case IDictionary entries:
                Add(entries.Values);
                break;
            case IEnumerable items and not string when items is not Array array || !ArgumentText.IsBytes(array):
                foreach (var item in items)
                {
                    Add(item);
                }

                break;
            case string { Length: > 0 } text:
                _values.Add(text);
                break;
            case IFormattable formattable and not (DateTimeOffset or char) when TextOf(formattable) is { Length: > 0 } text:
                _values.Add(text);
                break;
        }
    }

    private static string TextOf(IFormattable value)
    {
        try
        {
            return ArgumentText.Of(value, Oid.Unknown);
        }
        catch (RequestException)
        {
            // A type that only Npgsql can send.
            return value.ToString(null, CultureInfo.InvariantCulture);
        }
    }
}
