using AsyncDb.Protocol;

namespace AsyncDb.Processes;

/// <summary>The texts that a worker knows by number, so that each crosses the pipe once. Not thread-safe.</summary>
internal sealed class TextSlots
{
    private const int MaxLength = 16 << 10;

    private readonly Dictionary<string, int> _slotsByText = new(StringComparer.Ordinal);
    private readonly string?[] _texts = new string?[Wire.TextSlots];
    private int _next;

    /// <summary>If false, the text has to be sent, and the worker will keep it in <paramref name="slot"/> unless that is -1.</summary>
    public bool TryFind(string text, out int slot)
    {
        if (text.Length > MaxLength)
        {
            slot = -1;
            return false;
        }

        if (_slotsByText.TryGetValue(text, out slot))
        {
            return true;
        }

        slot = _next;
        _next = (_next + 1) % _texts.Length;
        if (_texts[slot] is { } oldest)
        {
            _slotsByText.Remove(oldest);
        }

        _slotsByText[_texts[slot] = text] = slot;
        return false;
    }
}
