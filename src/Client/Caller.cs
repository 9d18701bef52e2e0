namespace AsyncDb;

/// <summary>Where the app made a call.</summary>
internal readonly record struct Caller(string File, int Line)
{
    /// <summary>For use after "this request".</summary>
    public string Clause => File.Length == 0 ? string.Empty : $", from {this},";

    // The path is the compiling machine's, so either separator may be in it.
    public string FileName => File[(File.AsSpan().LastIndexOfAny('/', '\\') + 1)..];

    public override string ToString() => $"{FileName}:{Line}";
}
