namespace AsyncDb;

/// <summary>The argument for a placeholder written <c>@name</c> or <c>:name</c>.</summary>
/// <param name="Name">The placeholder's name, with or without its prefix.</param>
/// <param name="Value">The value, which may be a <see cref="TypedArg"/>.</param>
public sealed record NamedArg(string Name, object? Value);
