namespace AsyncDb;

/// <summary>
/// Carries the app's own types to its functions in the worker, and back. One is made on each side, so it needs a public constructor
/// without parameters. It may be called on several threads at once.
/// </summary>
public interface IFunctionSerializer
{
    /// <summary>Turns an argument or a result into bytes.</summary>
    /// <param name="value">The value.</param>
    /// <param name="type">The type that the function declares for it.</param>
    byte[] Serialize(object? value, Type type);

    /// <summary>Builds an argument or a result from what <see cref="Serialize"/> gave.</summary>
    /// <param name="bytes">The bytes.</param>
    /// <param name="type">The type that the function declares for it.</param>
    object? Deserialize(ReadOnlySpan<byte> bytes, Type type);
}
