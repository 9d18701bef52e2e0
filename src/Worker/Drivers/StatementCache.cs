using System.Diagnostics.CodeAnalysis;

namespace AsyncDb.Worker.Drivers;

/// <summary>Prepared statements by their text. When it is full, the one used longest ago is released.</summary>
internal sealed class StatementCache<T>(int capacity, Action<T> release)
    where T : class
{
    private const int MaxTextLength = 64 << 10;

    private readonly Dictionary<string, LinkedListNode<Entry>> _entries = new(StringComparer.Ordinal);
    private readonly LinkedList<Entry> _newestFirst = new();

    /// <summary>Whether a statement with this text would be kept.</summary>
    public bool Accepts(string text) => capacity > 0 && text.Length <= MaxTextLength;

    public bool TryGet(string text, [NotNullWhen(true)] out T? statement)
    {
        var node = _newestFirst.First;
        if (!ReferenceEquals(node?.Value.Text, text) && _entries.TryGetValue(text, out node))
        {
            _newestFirst.Remove(node);
            _newestFirst.AddFirst(node);
        }

        statement = node?.Value.Statement;
        return statement is not null;
    }

    public void Add(string text, T statement)
    {
        if (_entries.Count >= capacity)
        {
            Remove(_newestFirst.Last!.Value.Text);
        }

        _entries.Add(text, _newestFirst.AddFirst(new Entry(text, statement)));
    }

    public void Remove(string text)
    {
        if (_entries.Remove(text, out var node))
        {
            _newestFirst.Remove(node);
            release(node.Value.Statement);
        }
    }

    public void Clear()
    {
        while (_newestFirst.First is { } node)
        {
            Remove(node.Value.Text);
        }
    }

    private sealed class Entry(string text, T statement)
    {
        public string Text { get; } = text;

        public T Statement { get; } = statement;
    }
}
