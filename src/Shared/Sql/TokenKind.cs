namespace AsyncDb.Sql;

/// <summary>The few sorts of token that matter for splitting, classifying and binding.</summary>
internal enum TokenKind
{
    End,
    Comment,

    /// <summary>A keyword or a name without quotes.</summary>
    Word,

    Number,

    /// <summary>A string or a name in quotes.</summary>
    Quoted,

    Semicolon,
    Comma,
    OpenParenthesis,
    CloseParenthesis,
    OpenBracket,
    CloseBracket,

    /// <summary><c>?</c></summary>
    Question,

    /// <summary><c>??</c></summary>
    DoubleQuestion,

    /// <summary><c>?1</c></summary>
    QuestionNumber,

    /// <summary><c>$1</c></summary>
    DollarNumber,

    /// <summary><c>@name</c>, <c>:name</c> and SQLite's <c>$name</c>.</summary>
    Name,

    Other,
}
