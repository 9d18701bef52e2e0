namespace AsyncDb;

/// <summary>The kind of constraint that a statement or a commit broke.</summary>
public enum Violation
{
    /// <summary>The error has another cause, or its code does not tell.</summary>
    None,

    /// <summary>A primary key, a unique constraint or a unique index.</summary>
    Unique,

    /// <summary>A row refers to one that is missing, or one that is still referred to was deleted or changed.</summary>
    ForeignKey,

    /// <summary>A <c>not null</c> column was given NULL, or no value.</summary>
    NotNull,

    /// <summary>A <c>check</c> constraint.</summary>
    Check,
}
