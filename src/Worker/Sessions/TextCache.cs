using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Sessions;

/// <summary>The SQL that the app's functions have run lately, so that each text is parsed once. Not thread-safe.</summary>
internal sealed class TextCache
{
    private const int MaxTexts = 512;
    private const int MaxLength = 16 << 10;

    private readonly Dictionary<string, RequestText> _texts = new(StringComparer.Ordinal);

    public RequestText Get(string sql)
    {
        if (_texts.TryGetValue(sql, out var text))
        {
            return text;
        }

        if (_texts.Count == MaxTexts)
        {
            _texts.Clear();
        }

        text = new RequestText(sql);
        return sql.Length <= MaxLength ? _texts[sql] = text : text;
    }
}
